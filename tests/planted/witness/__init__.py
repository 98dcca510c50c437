"""The inputs that show each planted mistake, and the means of judging them."""

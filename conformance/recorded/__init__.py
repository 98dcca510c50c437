"""The studies of rounding and of line searches, and the rules and budgets made from them."""

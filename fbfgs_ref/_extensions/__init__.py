"""This project's own additions to the paper. Nothing in `method` imports them."""

"""Choosing the cases and running them, by the command or under plain pytest."""

"""Thin layers for other frameworks. Only this package imports one, and only when used."""

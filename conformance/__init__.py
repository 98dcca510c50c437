"""The conformance suite of Fast-BFGS. docs/conformance.md is its manual.

A port may import `adapter`. `reference`, `parallel`, `right` and `wrong` hold implementations that
`--impl` can name. Everything else is private.

The word PYTEST_DONT_REWRITE here keeps pytest from warning if the package was imported before it.
"""

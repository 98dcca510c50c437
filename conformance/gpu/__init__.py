"""The work of `nox -s gpu`. nox imports `cards` and `packages` before anything is installed."""

"""The conformance suite of Fast-BFGS. docs/conformance.md is its manual."""

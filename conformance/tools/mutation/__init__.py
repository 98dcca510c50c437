"""`nox -s mutants`, which measures the suite on small changes to the plain implementation."""

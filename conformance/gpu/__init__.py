"""The work of `nox -s gpu`. Parts run before anything is installed, so none imports the suite."""

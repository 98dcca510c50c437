"""The work of `nox -s gpu`. Some of it comes before any install, so it imports nothing of ours."""

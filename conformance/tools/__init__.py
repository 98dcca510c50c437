"""The maintainers' tools. Nothing here runs when a port is graded, so a reader may skip it."""

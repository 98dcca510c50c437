"""The files in which both engines save their states."""

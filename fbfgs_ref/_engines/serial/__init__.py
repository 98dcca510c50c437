"""The serial engine: the public functions, the state and the files around `method/`."""

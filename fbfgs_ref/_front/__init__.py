"""The front door, through which both engines take a user's call. It knows of batches.

    start.py      reads a call, and checks x0; settings.py checks the options
    layout.py     converts between the user's x and flat vectors; trees.py opens the containers
    box.py        the bounds, and preconditioner.py the preconditioner; per_variable.py serves both
    members.py    what each member of a batch has of its own
    function.py   calls the user's functions, checks their answers, and notes their precision
    errors.py     the words for a slip, and where a warning points

A flat vector has the shape (..., n), where `...` is the shape of the batch: (members,), or () for a
single problem. Values on a device are read only for the serial engine, which reads them anyway.
"""

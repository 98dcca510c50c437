"""The parallel form: the same method with fixed shapes, and with no branch on a value.

It stays on the device, compiles, and solves a batch of problems at once. Read `method/` first.
These files follow it, with a mask wherever it has a branch:

    run.py         what is kept from one call of the function to the next
    loop.py        Algorithm 1, as a run that waits for each of the function's answers
    direction.py   versions A and B; update.py has their memory, and ring.py its slots
    lbfgs.py       versions L and "auto"
    search.py      the line search; path.py has its path, with or without bounds
    stopping.py    when a run ends

arrays.py, masks.py, products.py, tracing.py and drivers.py hold what depends on the array library.
The other files are the interface.
"""

"""The parallel engine: the same method with fixed shapes, and with no branch on a value.

It stays on the device, compiles, and solves a batch of problems at once. Each problem is a *member*
of the batch. Read `method/` first. These files follow it, and use a mask wherever it has a branch:

    run_state.py   what the solver keeps between calls of the function; start.py creates it
    loop.py        Algorithm 1, as a run that waits for each of the function's answers
    direction.py   the direction of versions A and B; update.py has their memory
    lbfgs.py       the direction and the memory of versions L and "auto"
    ring.py        which slot of a memory the next pair takes
    search.py      the line search; path.py has its path, with or without bounds
    monitor.py     ending a run that can do no more, or that meets a rule of the user's

preconditioned.py and derivatives.py are layers around those, which know nothing of them.
The decisions are those of the two `rules.py` and of `method/stopping.py`. arrays.py, masks.py and
products.py are their tools, and drivers.py repeats the loop. In queue.py and seats.py, the members
of a batch take turns, with the tools of members.py. The other files face the user.

In a shape, `...` stands for the shape of the batch. That is (members,), or () for a single problem.
So with n variables and a memory of m steps, the arrays have these shapes:

    a scalar, or a mask of members   (...)
    a vector                         (..., n)
    the stored vectors, one a row    (..., m, n)
    an entry for each slot           (..., m)
    a small matrix                   (..., m, m)
"""

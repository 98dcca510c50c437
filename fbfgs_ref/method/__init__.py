"""Fast-BFGS as Li, Shu and Zhang define it. This folder is here to be read, and is not an API.

Read the files in this order:

    loop.py        Algorithm 1
    direction.py   §5: p = −H̃g − αv, eq. (30) to (37)
    pair.py        §2: the step s and the change y of the gradient, and their rescaling
    update.py      §2 and §3: H̃ = S̃L̃S̃ᵀ and its update, eq. (1), (2), (4), (12) and (28)
    search.py      the step length τ; trials.py picks the τ to try
    rules.py       the tests that these make, such as the strong Wolfe conditions
    stopping.py    when a run ends

Numbers in brackets are the paper's. Names such as MEM-4 are the requirements of
docs/specification.md, which also lists the paper's misprints.

    g      the paper's ∇fₖ
    A      its ∇²fₖ, as the function w ↦ Aw
    S, L   its S̃ₖ and L̃ₖ₋₁
    Hg     its H̃ₖ∇fₖ
    b      its S̃ₖᵀỹₖ
    escape the term αv, by which a step leaves the span of S
    eps    the machine precision, whereas `epsilon` is the step of a finite difference

The matrices A and L have nothing to do with the versions of those names.

The problem has n variables. In the shape of an array, k is the number of steps in the memory, which
is at most m. As a subscript, it is the paper's count of iterations. Arrays have three types:

    Array     an n-vector, in the user's library and on their device
    Columns   an n×k matrix of such vectors, with k at most m
    Small     a vector or a matrix with at most m + 1 rows and columns, in float64 on the host.
              The namespace `xp` makes these.

The following helpers come from `_runtime`, where they save time or avoid overflow. A port may
write each as the plain formula on its right.

    plus_scaled(x, c, w)          x + cw
    divided(w, by=c)              w/c
    unit(w, length)               w/length
    coefficient(w, along=u)       uᵀw/uᵀu, or 0 if u = 0
    point.norm_of(w)              ‖w‖₂
    S.fetch_with(scalars, u, w)   the scalars as floats, and Sᵀu and Sᵀw

`_engines/serial/versions.py` puts the parts together. The default is the paper's version B, with
m = 8. After each iteration, `_extensions/monitor.py` may end a run that cannot converge.
"""

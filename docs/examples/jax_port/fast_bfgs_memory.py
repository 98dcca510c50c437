"""The memory of Fast-BFGS, H̃ = S L Sᵀ. Identifiers such as MEM-4 cite the specification."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax


@jax.tree_util.register_static
@dataclass(frozen=True)
class Method:
    """The options that shape the compiled code."""

    version: str = "B"
    m: int = 8
    reorder: bool = False
    secant_fit: bool = False

    def __post_init__(self) -> None:
        if self.version not in ("A", "B", "C") or self.m < 1:
            raise ValueError(f"the version must be A, B or C, and m at least 1: {self}")


class Memory(NamedTuple):
    """The arrays have their full size from the start, because `jit` needs fixed shapes.

    The k stored steps come last, with the newest at the end. The zeros before them are "padding".
    """

    k: Array
    S: Array  # m×n: each row is a column of the specification's S
    L: Array
    gram: Array
    diagonal: Array  # version C's D, and empty otherwise
    newest_y: Array  # version C's ỹ₂ and ỹ₁, and empty otherwise


def empty(x: Array, method: Method) -> Memory:
    m, n_if_c = method.m, x.size if method.version == "C" else 0
    return Memory(
        k=jnp.zeros((), int),
        S=jnp.zeros((m, x.size), x.dtype),
        L=jnp.zeros((m, m), x.dtype),
        gram=jnp.zeros((m, m), x.dtype),
        diagonal=jnp.ones(n_if_c, x.dtype),
        newest_y=jnp.zeros((2, n_if_c), x.dtype),
    )


def dot(a: Array, b: Array) -> Array:
    """A product in full precision, where a GPU's default would be TF32."""
    return jnp.matmul(a, b, precision="highest")


def rescale(s: Array, y: Array) -> tuple[Array, Array]:
    """Scale the pair so that |sᵀy| = 1 (MEM-1)."""
    scale = jnp.sqrt(jnp.abs(dot(s, y)))
    return s / scale, y / scale


@jax.jit
def apply(memory: Memory, g: Array) -> Array:
    """H̃g, by MEM-7."""
    return dot(dot(memory.L, dot(memory.S, g)), memory.S)


@jax.jit
def add(memory: Memory, s: Array, y: Array, method: Method) -> Memory:
    """Return the memory with the pair (s, y) added. The pair is not yet rescaled."""
    if method.version == "C":
        s, y = _conjugate(memory, s, y)
    curvature = dot(s, y)
    usable = (curvature > 0) & jnp.isfinite(curvature)  # MEM-6
    return lax.cond(usable, lambda: _store(memory, *rescale(s, y), method), lambda: memory)


def _store(memory: Memory, s: Array, y: Array, method: Method) -> Memory:
    """Add a column and drop one (MEM-4). If the dropped one is padding, this equals MEM-3."""
    m = method.m
    columns = jnp.vstack([memory.S, s])
    overlaps, along_y = dot(columns, s), dot(columns, y)
    gram = jnp.pad(memory.gram, (0, 1)).at[m].set(overlaps).at[:, m].set(overlaps)

    leaving: Array | int = 0
    if method.reorder and method.version != "C":  # MEM-9
        least = jnp.linalg.eigh(_unit_gram(gram)[0]).eigenvectors[:m, 0]
        leaving = jnp.where(memory.k == m, jnp.argmax(jnp.abs(least)), 0)
    kept = jnp.arange(m) + (jnp.arange(m) >= leaving)
    kept_gram = gram[kept][:, kept]

    t = _solve(kept_gram, gram[kept, leaving])
    if method.secant_fit:  # MEM-10
        w = along_y[kept]
        u = _solve(kept_gram, w)
        t += u * (along_y[leaving] - dot(w, t)) / dot(w, u)
    T = jnp.vstack([jnp.eye(m, dtype=s.dtype), -along_y[:m]])[kept].at[:, leaving].add(t)
    L = dot(dot(T, memory.L), T.T)

    if method.version == "C":  # DIR-6
        L *= 0.5
        memory = memory._replace(
            diagonal=_update_diagonal(memory.diagonal, s, y),
            newest_y=jnp.stack([memory.newest_y[-1], y]),
        )
    L = ((L + L.T) / 2).at[-1, -1].add(1)
    return memory._replace(k=jnp.minimum(memory.k + 1, m), S=columns[kept], L=L, gram=kept_gram)


def _unit_gram(gram: Array) -> tuple[Array, Array]:
    """N G N and N of MEM-5. Padding has the scale 1, so the fit gives it no weight."""
    squares = jnp.diag(gram)
    scale = lax.rsqrt(jnp.where(squares > 0, squares, 1))
    return scale[:, None] * gram * scale, scale


def _solve(gram: Array, right: Array) -> Array:
    """G⁻¹·right, with the ridge of MEM-5."""
    unit_gram, scale = _unit_gram(gram)
    ridge = max(1e-12, 10 * float(jnp.finfo(gram.dtype).eps))
    identity = jnp.eye(len(gram), dtype=gram.dtype)
    return scale * jnp.linalg.solve(unit_gram + ridge * identity, scale * right)


def _conjugate(memory: Memory, s: Array, y: Array) -> tuple[Array, Array]:
    """Make the pair conjugate to the last one, if that is safe (DIR-6). Padding has no effect."""
    last_s, last_y = memory.S[-1], memory.newest_y[-1]
    a, a_prime, curvature = dot(s, last_y), dot(y, last_s), dot(s, y)
    r = curvature - a * a_prime
    safe = (r > 1e-4 * curvature) & ((a - a_prime) ** 2 < 1e-2 * r)
    return jnp.where(safe, s - a * last_s, s), jnp.where(safe, y - a_prime * last_y, y)


def _update_diagonal(diagonal: Array, s: Array, y: Array) -> Array:
    """Update version C's diagonal D with a rescaled pair (DIR-6)."""
    grow, shrink = y**2 * diagonal, s**2 / diagonal
    diagonal /= 1.001 + grow / grow.sum() - shrink / shrink.sum()
    return diagonal / dot(y**2, diagonal)


def apply_diagonal(memory: Memory, g: Array) -> Array:
    """Version C's αv = V₁ V₂ diag(D) V₂ᵀ V₁ᵀ g, by DIR-6. Padding, or m = 1, makes V₂ = I."""
    newest_first = list(zip(memory.S[::-1][:2], memory.newest_y[::-1], strict=False))
    for s, y in newest_first:
        g -= dot(s, g) * y
    g *= memory.diagonal
    for s, y in reversed(newest_first):
        g -= dot(y, g) * s
    return g

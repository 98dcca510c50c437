"""The objectives of Tables 2 and 3, each mapping a vector x to (f, ∇f).

Most are sums over a sliding window of x. There a, b and c are xᵢ, xᵢ₊₁ and xᵢ₊₂ for all i at
once, and `_overlap` adds up their partial derivatives. Nothing is written in place, so that
immutable arrays work too.
"""

import math
from collections.abc import Callable

from array_api_compat import array_namespace, device

from .._libraries import Array, Namespace

Evaluation = tuple[Array, Array]
_namespace: Callable[..., Namespace] = array_namespace


def _pad(part: Array, start: int, x: Array) -> Array:
    """A vector as long as x that holds `part` from index `start`, and zeros elsewhere."""
    xp = _namespace(x)
    end = start + part.shape[0]
    after = [xp.zeros_like(x[end:])] if end < x.shape[0] else []  # x[n:] is not in the standard
    return xp.concat([xp.zeros_like(x[:start]), part, *after])


def _overlap(x: Array, *partials: Array) -> Array:
    """The gradient of a windowed sum, from its partial derivatives by xᵢ, xᵢ₊₁, and so on."""
    total = sum(_pad(partial, shift, x) for shift, partial in enumerate(partials))
    assert not isinstance(total, int)  # there is at least one term
    return total


def _at(index: int, terms: Array, x: Array) -> Array:
    """The gradient due to a variable that every term shares: the sum of `terms`, at `index`."""
    total = _namespace(x).sum(terms, keepdims=True)
    return _pad(total, index % x.shape[0], x)


def _interleave(*partials: Array) -> Array:
    """The gradient of a sum over disjoint pairs or quadruples."""
    xp = _namespace(*partials)
    return xp.reshape(xp.stack(partials, axis=1), (-1,))


def _indices(x: Array) -> Array:
    return _namespace(x).arange(1, x.shape[0] + 1, dtype=x.dtype, device=device(x))


def _sum(terms: Array) -> Array:
    return _namespace(terms).sum(terms)


def arwhead(x: Array) -> Evaluation:
    a, last = x[:-1], x[-1]
    q = a**2 + last**2
    return _sum(q**2 - 4 * a + 3), _pad(4 * q * a - 4, 0, x) + _at(-1, 4 * q * last, x)


def bdqrtic(x: Array) -> Evaluation:
    a, b, c, d, last = x[:-4], x[1:-3], x[2:-2], x[3:-1], x[-1]
    r = 3 - 4 * a
    q = a**2 + 2 * b**2 + 3 * c**2 + 4 * d**2 + 5 * last**2
    g = _overlap(x, 4 * q * a - 8 * r, 8 * q * b, 12 * q * c, 16 * q * d)
    return _sum(r**2 + q**2), g + _at(-1, 20 * q * last, x)


def bdexp(x: Array) -> Evaluation:
    u, c = x[:-2] + x[1:-1], x[2:]
    e = _namespace(x).exp(-c * u)
    du = (1 - c * u) * e
    return _sum(u * e), _overlap(x, du, du, -(u**2) * e)


def cosine(x: Array) -> Evaluation:
    xp = _namespace(x)
    a, b = x[:-1], x[1:]
    u = a**2 - b / 2
    sin = xp.sin(u)
    return _sum(xp.cos(u)), _overlap(x, -2 * a * sin, sin / 2)


def dixmaan(x: Array, beta: float, gamma: float, delta: float) -> Evaluation:
    n = x.shape[0]
    k = n // 3
    weight = _indices(x) / n
    f, g = 1 + _sum(weight * x**2), 2 * weight * x

    a, b = x[:-1], x[1:]
    u = b + b**2
    f = f + beta * _sum(a**2 * u**2)
    g = g + 2 * beta * _overlap(x, a * u**2, a**2 * u * (1 + 2 * b))

    a, b = x[: 2 * k], x[k:]
    f = f + gamma * _sum((a * b**2) ** 2)
    g = g + gamma * (_pad(2 * a * (b**2) ** 2, 0, x) + _pad(4 * a**2 * b**2 * b, k, x))

    a, b, weight = x[:k], x[2 * k :], weight[:k]
    f = f + delta * _sum(weight * a * b)
    return f, g + delta * (_pad(weight * b, 0, x) + _pad(weight * a, 2 * k, x))


def dqrtic(x: Array) -> Evaluation:
    r = x - _indices(x)
    return _sum((r**2) ** 2), 4 * r**2 * r


def edensch(x: Array) -> Evaluation:
    r, b = x[:-1] - 2, x[1:]
    u = r * b
    f = 16 + _sum((r**2) ** 2 + u**2 + (b + 1) ** 2)
    return f, _overlap(x, 4 * r**2 * r + 2 * u * b, 2 * u * r + 2 * (b + 1))


def engval1(x: Array) -> Evaluation:
    a, b = x[:-1], x[1:]
    q = a**2 + b**2
    return _sum(q**2 - 4 * a + 3), _overlap(x, 4 * q * a - 4, 4 * q * b)


def eg2(x: Array) -> Evaluation:
    xp = _namespace(x)
    a, last = x[:-1], x[-1:]
    u = x[0] + a**2 - 1
    cos = xp.cos(u)
    f = _sum(xp.sin(u)) + _sum(xp.sin(last**2)) / 2
    return f, xp.concat([2 * a * cos, last * xp.cos(last**2)]) + _at(0, cos, x)


def valley(x: Array, weight: float) -> Evaluation:
    """EXTROSNB and NONSCOMP, which differ in the weight alone."""
    a, b, first = x[:-1], x[1:], x[:1] - 1
    r = b - a**2
    g = _overlap(x, -4 * weight * r * a, 2 * weight * r) + _pad(2 * first, 0, x)
    return _sum(first**2) + weight * _sum(r**2), g


def fletcher(x: Array) -> Evaluation:
    a, b = x[:-1], x[1:]
    r = b - a + 1 - a**2
    return 100 * _sum(r**2), _overlap(x, -200 * r * (1 + 2 * a), 200 * r)


def freuroth(x: Array) -> Evaluation:
    a, b = x[:-1], x[1:]
    r = (5 - b) * b**2 + a - 2 * b - 13
    q = (1 + b) * b**2 + a - 14 * b - 29
    db = 2 * r * (10 * b - 3 * b**2 - 2) + 2 * q * (2 * b + 3 * b**2 - 14)
    return _sum(r**2 + q**2), _overlap(x, 2 * (r + q), db)


def srosenbr(x: Array) -> Evaluation:
    a, b = x[0::2], x[1::2]
    r = b - a**2
    return _sum(100 * r**2 + (1 - a) ** 2), _interleave(-400 * r * a - 2 * (1 - a), 200 * r)


def himmelbg(x: Array) -> Evaluation:
    a, b = x[0::2], x[1::2]
    q, e = 2 * a**2 + 3 * b**2, _namespace(x).exp(-a - b)
    return _sum(q * e), _interleave((4 * a - q) * e, (6 * b - q) * e)


def himmelh(x: Array) -> Evaluation:
    a, b = x[0::2], x[1::2]
    return _sum(a**2 * a + b**2 - 3 * a - 2 * b + 2), _interleave(3 * a**2 - 3, 2 * b - 2)


def liarwhd(x: Array) -> Evaluation:
    r = x**2 - x[0]
    return _sum(4 * r**2 + (x - 1) ** 2), 16 * r * x + 2 * (x - 1) + _at(0, -8 * r, x)


def nondia(x: Array) -> Evaluation:
    first, r = x[:1] - 1, 100 * x[0] - x**2
    g = -4 * r * x + _at(0, 200 * r, x) + _pad(2 * first, 0, x)
    return _sum(first**2) + _sum(r**2), g


def nondquar(x: Array) -> Evaluation:
    head, tail = x[:1] - x[1:2], x[-2:-1] - x[-1:]
    u = x[:-2] + x[1:-1] + x[2:]
    du = 4 * u**2 * u
    ends = _overlap(x, 2 * head, -2 * head) + _at(-2, 2 * tail, x) + _at(-1, -2 * tail, x)
    return _sum(head**2 + tail**2) + _sum((u**2) ** 2), _overlap(x, du, du, du) + ends


def powellsg(x: Array) -> Evaluation:
    a, b, c, d = x[0::4], x[1::4], x[2::4], x[3::4]
    p, q, r, u = a + 10 * b, c - d, b - 2 * c, a - d
    dr, du = 4 * r**2 * r, 40 * u**2 * u
    f = _sum(p**2 + 5 * q**2 + (r**2) ** 2 + 10 * (u**2) ** 2)
    return f, _interleave(2 * p + du, 20 * p + dr, 10 * q - 2 * dr, -10 * q - du)


def schmvett(x: Array) -> Evaluation:
    xp = _namespace(x)
    a, b, c = x[:-2], x[1:-1], x[2:]
    q, angle, u = 1 / (1 + (a - b) ** 2), (math.pi * b + c) / 2, (a + c) / b - 2
    e = xp.exp(-(u**2))
    dq, dsin, de = 2 * (a - b) * q**2, xp.cos(angle) / 2, 2 * u * e / b
    g = _overlap(x, dq + de, -dq - math.pi * dsin - de * (a + c) / b, de - dsin)
    return -_sum(q + xp.sin(angle) + e), g


def sinquad(x: Array) -> Evaluation:
    xp = _namespace(x)
    first, a, last = x[:1], x[1:-1], x[-1:]
    q, r = last**2 - first**2, xp.sin(a - last) - first**2 + a**2
    cos = xp.cos(a - last)
    dfirst = 4 * (first - 1) ** 3 - 4 * first * (q + _sum(r))
    dlast = 4 * q * last - 2 * _sum(r * cos)
    f = _sum((first - 1) ** 4 + q**2) + _sum(r**2)
    return f, xp.concat([dfirst, 2 * r * (cos + 2 * a), dlast])


def tointgss(x: Array) -> Evaluation:
    u, c = x[:-2] - x[1:-1], x[2:]
    weight, width = 10 / (x.shape[0] + 2) + c**2, 0.1 + c**2
    e = _namespace(x).exp(-(u**2) / width)
    du = 2 * weight * e * u / width
    return _sum(weight * (2 - e)), _overlap(x, du, -du, c * (2 * (2 - e) - du * u / width))


def tquartic(x: Array) -> Evaluation:
    first, a = x[:1], x[1:]
    r = first**2 - a**2
    g = _namespace(x).concat([2 * (first - 1) + 4 * first * _sum(r), -4 * r * a])
    return _sum((first - 1) ** 2) + _sum(r**2), g


def woods(x: Array) -> Evaluation:
    a, b, c, d = x[0::4], x[1::4], x[2::4], x[3::4]
    r, q, u = b - a**2, d - c**2, b + d
    f = _sum(100 * r**2 + (1 - a) ** 2 + 90 * q**2 + (1 - c) ** 2 + 10 * (u - 2) ** 2 + 0.1 * u**2)
    du = 20 * (u - 2) + 0.2 * u
    da, dc = -400 * r * a - 2 * (1 - a), -360 * q * c - 2 * (1 - c)
    return f, _interleave(da, 200 * r + du, dc, 180 * q + du)

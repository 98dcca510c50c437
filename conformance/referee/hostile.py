"""A function that makes trouble as the run goes.

Around each iterate it is a quartic, with that iterate's f and g. Once it sees the iteration's first
trial, it may bend so that this trial just passes or just fails a test, or may put up a wall. That
forces a near miss or a restart on any port. One x always gets one answer, so a port cannot tell
it from a function that was fixed beforehand.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..oracles.functions import Vector
from .line import C1, C2
from .scenario import LAST_STRETCH, Dice, Scenario
from .transcript import Call, RunRules

NOT_FINITE = (np.nan, np.inf, -np.inf)


def often_last(n: int, rng: np.random.Generator) -> int:
    """The index of an entry that decides something. A port most easily loses the last."""
    return n - 1 if rng.random() < 0.4 else int(rng.integers(n))


class Bend(NamedTuple):
    """A term (α + sideᵀd)t² + βt³ that is added to f, where t = uᵀd. It is linear past t = 1."""

    u: Vector
    alpha: float
    beta: float
    side: Vector


class Wall(NamedTuple):
    """Beyond `radius`, f and some entries of g take these values. None leaves the true one."""

    radius: float
    f: float | None
    g: float | None
    entries: Vector


@dataclass(frozen=True, eq=False)
class LocalQuartic:
    """f + gᵀd + ½Σaᵢeᵢ² + ½(wᵀe)² + q·(the rest of ¼Σ(zᵢ + eᵢ)⁴), with d = x − centre.

    e is d/lengths, so that each variable has a scale of its own.
    """

    centre: Vector
    f: float
    g: Vector
    lengths: Vector
    a: Vector
    w: Vector
    q: float
    z: Vector
    bend: Bend | None = None
    wall: Wall | None = None
    swirl: tuple[Vector, Vector] | None = None  # u and v, for a term (uvᵀ − vuᵀ)e in g alone
    sign: float = 1.0  # −1 makes f rise where its gradient says that it falls

    def __call__(self, x: Vector) -> tuple[Vector, Vector]:
        d = x - self.centre
        e = d / self.lengths
        we, force = e @ self.w, self.a * e
        change = d @ self.g + ((force * e).sum(-1) + we * we) / 2
        force += we[..., None] * self.w
        if self.q:
            z = self.z
            change += self.q * (e * e * (1.5 * z * z + e * (z + e / 4))).sum(-1)
            force += self.q * e * (3 * z * z + e * (3 * z + e))
        if self.swirl:
            u, v = self.swirl
            force += (e @ v)[..., None] * u - (e @ u)[..., None] * v
        g = self.g + force / self.lengths
        if self.bend:
            u, alpha, beta, side = self.bend
            t, alpha = d @ u, alpha + d @ side
            inner = np.minimum(np.maximum(t, 0), 1)
            slope = inner * (2 * alpha + 3 * beta * inner)
            change += inner * inner * (alpha + beta * inner) + slope * (t - inner)
            g += slope[..., None] * u + (inner * (2 * t - inner))[..., None] * side
        f = self.f + self.sign * change
        if wall := self.wall:
            beyond = ~(np.sqrt((e * e).sum(-1)) <= wall.radius)
            f = f if wall.f is None else np.where(beyond, wall.f, f)
            g = g if wall.g is None else np.where(beyond[..., None] & wall.entries, wall.g, g)
        return f, g

    def curved(self, factor: float) -> "LocalQuartic":
        w = self.w * max(factor, 0) ** 0.5
        return replace(self, a=self.a * factor, w=w, q=self.q * abs(factor))


class Hostile:
    """The function that a port is given. `answer` serves its calls, and `move_to` follows it."""

    def __init__(self, rules: RunRules, start: LocalQuartic, scenario: Scenario) -> None:
        self.rules, self.trouble, self.drift = rules, scenario.trouble, scenario.drift
        self.only_fences, self.dice = scenario.only_fences, Dice(scenario.seed, 1)
        self.rng = self.dice.rng
        self.endless, self._last_restart = scenario.endless, scenario.last_restart
        self._least_calls, self._calls = scenario.least_calls or np.inf, 0
        self._answers: dict[bytes, Call] = {}
        self._base, self._steps = start, 0
        self._way_out: Vector | None = None  # the point at which this iteration's trouble ends
        self._at_first_trial: Callable[[Vector], LocalQuartic] | None = None
        self._begin(start)

    def answer(self, x: Vector, number: int) -> Call:
        self._calls, key = number, (x + 0.0).tobytes()  # adding 0 makes −0 the same as 0
        if self._way_out is not None:
            room = 100 * self.rules.eps * (np.abs(x) + np.abs(self._calm.centre))
            if (np.abs(x - self._way_out) <= room).all():
                self.landscape, self._way_out = self._calm, None
        if key not in self._answers:
            if self._at_first_trial and self._answers and self._is_a_trial(x):
                make, self._at_first_trial = self._at_first_trial, None
                if self._calm.g @ (x - self._calm.centre) < 0:
                    self.landscape = make(x)
            f, g = map(self.rules.rounded, self.landscape(x))
            self._answers[key] = Call(number, x, float(f), g, self.landscape)
        return Call(number, *self._answers[key][1:])

    def remember(self) -> None:
        changing = self.landscape, self._way_out, self._at_first_trial
        self._before = changing, self.rng.bit_generator.state, len(self._answers)

    def forget_the_last_answer(self) -> None:
        """Go back to how things were at `remember`."""
        changing, self.rng.bit_generator.state, count = self._before
        self.landscape, self._way_out, self._at_first_trial = changing
        if len(self._answers) > count:
            self._answers.popitem()

    def move_to(self, x: Vector) -> None:
        at, base = self._answers.get((x + 0.0).tobytes()), self._base
        self._steps += 1
        if at is None or not at.finite or not (self.trouble or self.drift or self.endless):
            return
        z = np.clip(base.z + (x - base.centre) / base.lengths, -2, 2)
        self._base = base = replace(base, centre=x, f=at.f, g=at.g, z=z)
        self._begin(replace(base, a=base.a * np.exp(self.drift * self.rng.standard_normal(len(x)))))

    def _begin(self, calm: LocalQuartic) -> None:
        if self._at_first_trial == self._renewed:  # the last step was too short to renew g
            reach = np.linalg.norm(calm.g / calm.a) / (1 + np.linalg.norm(calm.centre))
            calm = calm.curved(min(reach / 3, 1))
        self.landscape = self._calm = calm
        self._way_out = self._at_first_trial = None
        if self.endless:
            self._at_first_trial = self._next_in_an_endless_run()
            return
        if not self.rng.random() < self.trouble:
            self._at_first_trial = self._at_a_bend if self.trouble and self.rules.bounded else None
            return
        if self.only_fences:
            self._at_first_trial = self._fence if self._steps else None
            return
        late = [self._decrease, self._slope, self._kappa, self._rounding, self._wall] * 2
        late += [self._fence, self._flat_beyond, self._kick]
        early = [self._stiffer, self._softer, self._concave, self._linear, self._blind]
        early += [self._stiffer, self._uphill]
        early += [*[self._swirling] * 5, self._blind] * self.rules.takes_products
        choice = self.rng.integers(len(late) + len(early))
        if choice < len(late):
            self._at_first_trial = late[choice]
        else:
            self.landscape = early[choice - len(late)]()

    def _next_in_an_endless_run(self) -> Callable[[Vector], LocalQuartic] | None:
        if self._calls > self._least_calls:
            self._last_restart = min(self._last_restart, self._steps)
        late = self._steps - self._last_restart
        if late > LAST_STRETCH / 2:
            return None if self.rules.options.gtol else self._renewed
        # A near miss may take a step that is far too long. Several in a row would throw x away.
        if late > 0 and late % 2 and np.abs(self._calm.centre).max() < 10:
            return self.dice.pick(
                self._decrease, self._slope, self._kappa, self._rounding, self._wall
            )
        restarts = self._steps and (late == 0 or self.rng.random() < self.trouble)
        return self._fence if restarts else self._renewed

    def _is_a_trial(self, x: Vector) -> bool:
        may_be_a_product = self.rules.takes_products and self._steps > 0
        return not (may_be_a_product and self.rules.could_be_a_product(self._calm.centre, x))

    def _leave_a_way_out(self) -> None:
        """Usually end the trouble at the first trial along −g, so that a restart works.  SAFE-2"""
        if self._steps and (self.only_fences or self.endless or self.rng.random() < 0.85):
            g = self._free_gradient()[0]
            self._way_out = self.rules.clip(self._calm.centre - g / np.linalg.norm(g))

    def _free_gradient(self) -> tuple[Vector, Vector]:
        calm = self._calm
        return self.rules.free_gradient(Call(0, calm.centre, calm.f, calm.g, calm))

    # Trouble that is there from the start of an iteration

    def _stiffer(self) -> LocalQuartic:
        return self._calm.curved(10 ** self.rng.uniform(0.5, self.dice.pick(1.5, 4.5)))

    def _softer(self) -> LocalQuartic:
        return self._calm.curved(10 ** -self.rng.uniform(0.5, 2.5))

    def _concave(self) -> LocalQuartic:
        return replace(self._calm.curved(-1), q=self._calm.a.min())

    def _linear(self) -> LocalQuartic:
        """In a box, this gives sᵀy = 0. Elsewhere f is unbounded below."""
        self._leave_a_way_out()
        return self._calm.curved(0)

    def _blind(self) -> LocalQuartic:
        """Not even the calls for products get a finite answer."""
        return self._fence(self._calm.centre)

    def _uphill(self) -> LocalQuartic:
        self._leave_a_way_out()
        return replace(self._calm.curved(self.dice.pick(1, 0)), sign=-1)

    def _swirling(self) -> LocalQuartic:
        """g is no gradient, so the products are not symmetric and version A's p may go uphill."""
        calm = self._calm.curved(10 ** -self.rng.uniform(0, 2))
        u, v = calm.g * calm.lengths, self.rng.standard_normal(len(calm.g))
        size = calm.a.mean() * 10 ** self.rng.uniform(0, 1.5) / np.linalg.norm(v)
        return replace(calm, swirl=(u / (np.linalg.norm(u) or 1), size * v))

    # Trouble that is fitted to the first trial x

    def _at_a_bend(self, x: Vector) -> LocalQuartic:
        """Make trouble for a trial at a bound, as the tests of BOX-4 seldom decide one by chance.

        Those tests matter most where a bound has stopped an entry that p does not move downhill.
        """
        calm, at_a_bound = self._calm, self.rules.at_a_bound(x)
        d, (_, held) = x - calm.centre, self._free_gradient()
        if (at_a_bound & ~held & (calm.g * d >= 0)).any():
            return self.dice.pick(self._decrease, self._slope)(x)
        if (at_a_bound & (d != 0)).any() and self.rng.random() < 0.3:
            return self.dice.pick(self._decrease, self._slope, self._wall)(x)
        return calm

    def _kick(self, x: Vector) -> LocalQuartic:
        """g turns far aside, so that y is almost at right angles to s."""
        calm = self._calm
        d = x - calm.centre
        side = np.eye(len(x))[np.abs(d).argmin()]
        side = side - d * (side @ d) / (d @ d)
        size = np.linalg.norm(calm.g) * self.rules.eps ** -self.rng.uniform(0, 0.7)
        return self._bent(x, 0.5, self.rng.uniform(-0.5, 0.5), size * side)

    def _renewed(self, x: Vector) -> LocalQuartic:
        """The minimum jumps at random, in a way that leaves f along the step as it is.

        It is drawn back towards 0, since beside a large x a trial could pass for a product.
        """
        calm, a = self._calm, self._base.a
        d, y = x - calm.centre, calm(x)[1] - calm.g
        jump = self.rng.standard_normal(len(x)) - 0.3 * (calm.centre - calm.g / calm.a)
        side = y * (a * jump @ d) / (y @ d) - a * jump
        # The jump is complete at the line's lowest point, however far off the first trial was.
        return replace(calm, bend=Bend(y / -(calm.g @ d), 0.0, 0.0, side))

    def _decrease(self, x: Vector) -> LocalQuartic:
        share = self.dice.pick(-1, 0, 0.5, 0.98, 0.98, 1.02, 1.02, 8, self.rng.uniform(0, 2))
        return self._bent(x, C1 * share, self.rng.uniform(-0.8, 0.8))

    def _slope(self, x: Vector) -> LocalQuartic:
        share = self.dice.pick(0.98, 1.02, -0.98, -1.02, -3, self.rng.uniform(0.3, 1.1))
        return self._bent(x, self.rng.uniform(0.05, 0.95), C2 * share)

    def _kappa(self, x: Vector) -> LocalQuartic:
        kappa, slope = 2 ** self.rng.uniform(-3.5, 3), self.rng.uniform(-0.4, 0.8)
        return self._bent(x, slope + (kappa + 2) * (1 - slope) / 6, slope)

    def _rounding(self, x: Vector) -> LocalQuartic:
        """f changes by just less than the lower limit of LS-4, or by more than the upper."""
        calm = self._calm
        size = self.dice.pick(0, 4, 8, 8, 120, 120, 900) * self.rules.eps * abs(calm.f)
        fall = self.dice.pick(1, 1, -1) * size / (calm.g @ (x - calm.centre))
        return self._bent(x, fall, self.rng.uniform(-0.8, 0.8))

    def _wall(self, x: Vector) -> LocalQuartic:
        self._leave_a_way_out()
        calm, reach = self._calm, self.dice.pick(0.8, 0.8, 0.3, 0.02, 1e-3)
        if reach < 0.8 and self.rng.random() < 0.7:  # so that the minimum is short of the wall
            calm = calm.curved(2 / reach)
        return self._walled(calm, x, reach)

    def _fence(self, x: Vector) -> LocalQuartic:
        self._leave_a_way_out()
        return self._walled(self._calm, x, reach=0)

    def _flat_beyond(self, x: Vector) -> LocalQuartic:
        """g is exactly 0 at the trial, in some entries or in all."""
        entries = self.rng.random(len(x)) < self.dice.pick(0.5, 0.5, 1)
        return replace(self._calm, wall=Wall(0.9 * self._radius(x), None, 0.0, entries))

    def _walled(self, quartic: LocalQuartic, x: Vector, reach: float) -> LocalQuartic:
        """Put up a wall, past which f, one entry of g or both are not finite."""
        # An entry at a bound is favoured, as a port most easily overlooks it.
        f = self.dice.pick(None, None, *NOT_FINITE)
        g = self.dice.pick(*NOT_FINITE, *[None] * 3 * (f is not None))
        favoured = self.dice.pick(0, 2, 2) * self.rules.at_a_bound(x) + self.rng.random(len(x))
        entry = (favoured + (np.arange(len(x)) == often_last(len(x), self.rng))).argmax()
        wall = Wall(reach * self._radius(x), f, g, np.arange(len(x)) == entry)
        return replace(quartic, wall=wall)

    def _bent(
        self, x: Vector, fall: float, slope: float, side: Vector | float = 0.0
    ) -> LocalQuartic:
        """Bend f so that its change and its slope at x are these shares of gᵀ(x − centre)."""
        calm = self._calm
        d, (f, g) = x - calm.centre, calm(x)
        moving = np.where(self.rules.at_a_bound(x), 0, d)
        moving = moving if moving.any() else d
        u = moving / calm.lengths**2
        u /= u @ moving
        value = calm.f - f + fall * (calm.g @ d)
        rate = slope * (calm.g @ d) - g @ moving
        return replace(calm, bend=Bend(u, 3 * value - rate, rate - 2 * value, side + 0 * d))

    def _radius(self, x: Vector) -> float:
        return float(np.linalg.norm((x - self._calm.centre) / self._calm.lengths))

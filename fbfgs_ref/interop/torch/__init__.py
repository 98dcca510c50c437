"""Fast-BFGS as a `torch.optim` optimizer."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from ..._runtime.extras import needing

with needing("torch", "FastBFGS"):
    import torch
    from torch import Tensor

from ..._engines.serial.api import init, take_step
from ..._engines.serial.state import State
from ..._extensions.diagnosis import matches_value
from ..._extensions.monitor import FAILURES
from ..._extensions.tolerances import size_at
from ..._front.errors import warn
from ..._front.settings import Settings, version_or_default
from ..._libraries import computing_on, untraced
from ..._libraries.torch import LIBRARY
from ..._result import Cause, Status
from ..._runtime.objective import OutOfEvaluations
from ._closure import Closure
from ._groups import box_of, has_bounds, parameters_of, settings_of, storable
from ._parameters import FlatParameters
from ._saving import KEY, BetweenSteps, loaded, with_memory, without_memory

__all__ = ["FastBFGS"]

_PICKLED = ("lr", "warned", "average_loss", "gradients_left")  # besides what a state_dict holds
_ACCUMULATION = (
    "FastBFGS fits the closure's loss alone, and has dropped a gradient from before the step. It "
    "cannot accumulate over batches as accumulate_grad_batches asks: sum them inside the closure."
)
_FEW_EVALUATIONS = (
    " Raise max_eval, and check that the loss is not random and the gradient is right."
)


class FastBFGS(torch.optim.Optimizer):
    """A stand-in for `torch.optim.LBFGS`, with its arguments and its closure.

    Args:
        params: Tensors on one device, or groups of them that differ only in their `bounds`. Those
            that need no gradient stay as they are.
        lr: Not used, as the line search sets each step's length. Changing it, or setting it to 0,
            gives a warning.
        max_iter: The most iterations in one `step`.
        max_eval: The most calls of the closure in one `step`. By default there is no limit, because
            an iteration takes at least 5 calls in version A, 3 in B, and 1 in the others.
        tolerance_grad: Stop when no entry of the gradient is larger than this.
        tolerance_change: Stop when the loss, or every parameter, changes by less than this.
        history_size: The paper's m.
        line_search_fn: None or "strong_wolfe". The search is a strong Wolfe one either way.
        version: "A" or "B", the paper's, or "C", this project's own. "L" is an improved L-BFGS,
            and "auto" is the one to pick if you just want the minimum. The default is "B", or "L"
            if there are bounds.
        bounds: (lower, upper). Each is None, a number, a tensor that broadcasts to every parameter,
            or a list with one of those for each parameter. A group may have its own.
        average_loss: Average the loss over the ranks, as DistributedDataParallel does the gradient.
            True stands for the default process group, or pass another.
    """

    def __init__(
        self,
        params: Any,
        lr: float = 1,
        max_iter: int = 20,
        max_eval: int | None = None,
        tolerance_grad: float = 1e-7,
        tolerance_change: float = 1e-9,
        history_size: int = Settings.m,
        line_search_fn: str | None = None,
        *,
        version: str | None = None,
        bounds: Any = None,
        average_loss: Any = False,
    ) -> None:
        if line_search_fn not in (None, "strong_wolfe"):
            raise ValueError(
                f"line_search_fn must be None or 'strong_wolfe', got {line_search_fn!r}"
            )
        sizes = {"lr": lr, "tolerance_grad": tolerance_grad, "tolerance_change": tolerance_change}
        for name, size in sizes.items():
            if not size >= 0:
                raise ValueError(f"{name} must be at least 0, got {size!r}")
        limits = {"max_iter": max_iter, "max_eval": max_eval, "history_size": history_size}
        # torch refuses a tensor or a set, and has to see it to say so.
        params = params if isinstance(params, Tensor | set) else list(params)
        is_bounded = bounds is not None or (isinstance(params, list) and has_bounds(params))
        version = version_or_default(version, is_bounded or None)
        # A checkpoint must have each key of a group, so there is none for bounds that are not used.
        others = {"line_search_fn": line_search_fn, "version": version}
        others |= {} if bounds is None else {"bounds": storable(bounds)}
        super().__init__(params, sizes | limits | others)
        # Create the state now. A distributed checkpoint calls `step` if it finds the state empty.
        self._counts()
        self._carried, self._average_loss = BetweenSteps(), average_loss
        self._lr = float(self.param_groups[0]["lr"])
        self._warned: set[str] = set()
        self._gradients_left: list[Tensor | None] = []

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        super().add_param_group(param_group)
        try:
            settings_of(self.param_groups)
            if (group := self.param_groups[-1]).get("bounds") is not None:
                group["bounds"] = storable(group["bounds"])
                if any(param.requires_grad for param in group["params"]):
                    box_of(self.param_groups)
        except (TypeError, ValueError):
            self.param_groups.pop()
            raise

    @untraced
    @torch.inference_mode(False)
    @torch.no_grad()
    def step(self, closure: Callable[[], Any]) -> Any:  # type: ignore[override]
        """Up to `max_iter` iterations. Returns the loss of the closure's first call.

        The closure is called afresh at the start, so its data may change between steps.
        """
        if not callable(closure):
            raise TypeError("step needs a closure, which computes the loss and calls backward")
        settings, box = settings_of(self.param_groups), box_of(self.param_groups)
        flat = FlatParameters(parameters_of(self.param_groups))
        fun = Closure(closure, flat, self._counts(), self._average_loss, self._gradients_left)
        x = flat.read()
        layout = [settings.version, settings.m, flat.indices, LIBRARY.length(x)]
        if layout != self._carried.layout:
            self._carried = BetweenSteps(layout)

        def keep(state: State) -> None:
            nonlocal x
            x, self._carried.memory = state.x, state.memory_in_place

        try:
            with LIBRARY.together(x):
                memory = self._carried.memory_like(x)
                options: dict[str, Any] = vars(settings) | {"bounds": box, "memory": memory}
                state = self._iterate(init(fun, x, jac=True, **options), keep)
                if flat.places:  # so that one rank alone may read the memory between steps
                    flat.places[0].kind.ranks.add_up()
        finally:
            flat.write(x)  # never leave the parameters at a trial point
            self._gradients_left = [param.grad for param in flat.params]
        for kind, message in self._warnings(state, fun):
            if kind not in self._warned:
                self._warned.add(kind)
                warn(message, RuntimeWarning)
        return fun.first_loss

    def _iterate(self, state: State, keep: Callable[[State], None]) -> State:
        """Take the iterations of one `step`, and pass each new state to `keep`.

        As in torch, `n_iter` counts each iteration that is begun, even if it takes no step.
        """
        group, counts, carried = self.param_groups[0], self._counts(), self._carried
        keep(state)  # the bounds may have moved x
        if _flat_enough(state, group["tolerance_grad"]) or group["max_iter"] == 0:
            return state
        if state.done or carried.stalled_at == [state.fun, state.gradient_norm]:
            counts["n_iter"] += 1  # nothing has changed, so another try would fail as well
            return state
        while True:
            old, state = state, take_step(state)
            counts["n_iter"] += 1
            stalled = state.status in FAILURES
            carried.stalled_at = [state.fun, state.gradient_norm] if stalled else None
            keep(state)
            if (
                state.done
                or state.nfev == state.settings.max_eval
                or _flat_enough(state, group["tolerance_grad"])
            ):
                return state
            if _unchanged(old, state, group["tolerance_change"]):
                if not carried.noise_checked:  # short steps may also be caused by noise
                    carried.noise_checked = True
                    return _failed_if_noisy(state)
                return state

    def _warnings(self, state: State, fun: Closure) -> Iterator[tuple[str, str]]:
        """The warnings for this step, as (kind, message). The user sees each kind only once.

        Reaching the limit of precision is normal, and gives no warning.
        """
        if (lr := float(self.param_groups[0]["lr"])) != self._lr or lr == 0:
            yield "lr", f"FastBFGS ignores lr = {lr:g}: its line search sets each step's length."
        if fun.dropped_a_gradient:
            yield "accumulation", _ACCUMULATION
        cause, failed = state.monitor.cause, state.status in FAILURES
        if state.nit == 0 and state.status in (Status.NOT_FINITE, Status.MAX_EVAL):
            hint = _FEW_EVALUATIONS * (state.status is Status.MAX_EVAL)
            yield state.status.name, f"FastBFGS took no step. {state.message}{hint}"
        elif failed and cause is not Cause.PRECISION and state.gradient_norm > 0:
            yield "stopped", f"FastBFGS stopped short. {state.message}"

    def _counts(self) -> dict[str, int]:
        # The counts are kept under the first parameter, where torch.optim.LBFGS keeps them.
        counts: dict[str, int] = self.state[self.param_groups[0]["params"][0]]
        counts.update({"n_iter": 0, "func_evals": 0} | counts)
        return counts

    def state_dict(self) -> dict[str, Any]:
        """The counts and the memory, in a form that `torch.load(weights_only=True)` opens."""
        params, settings = parameters_of(self.param_groups), settings_of(self.param_groups)
        return with_memory(super().state_dict(), self._carried, params, settings)

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Take a `state_dict` of this release or an earlier one."""
        if any("version" not in group for group in state_dict["param_groups"]):
            raise ValueError("this state_dict comes from another optimizer than FastBFGS")
        rest, carried = without_memory(state_dict, parameters_of(self.param_groups))
        before = self.param_groups
        super().load_state_dict(rest)
        for old, new in zip(before, self.param_groups, strict=True):
            if "bounds" in old:
                new.setdefault("bounds", old["bounds"])
        self._carried, self._lr = carried, float(self.param_groups[0]["lr"])

    def __getstate__(self) -> dict[str, Any]:
        ours = self._carried.saved() | {name: getattr(self, f"_{name}") for name in _PICKLED}
        return super().__getstate__() | {KEY: ours}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state, group = dict(state), state["param_groups"][0]
        if ours := state.pop(KEY, None):
            state |= {"_carried": loaded(ours)} | {f"_{name}": ours[name] for name in _PICKLED}
        elif "_learnt_on" in state:  # this pickle comes from release 0.1
            state["_carried"] = BetweenSteps(state.pop("_learnt_on"), state.pop("_memory"))
            state |= {"_lr": float(group["lr"]), "_warned": set()}
            state |= {"_average_loss": False, "_gradients_left": []}
            state["defaults"]["line_search_fn"] = group["line_search_fn"] = None
        super().__setstate__(state)


def _failed_if_noisy(state: State) -> State:
    point, f_start = state.iterate.point, state.iterate.progress.f_start
    with suppress(OutOfEvaluations), computing_on(point.x):
        # Only f is compared. On a GPU the order of a sum varies, which can change a gradient near
        # zero by a large factor.
        if not matches_value(state.setup.objective.at(point.x).f, point, f_start):
            return state.failed(Cause.NOISE)
    return state


def _flat_enough(state: State, tolerance: float) -> bool:
    point = state.iterate.point  # the 2-norm usually settles this without a pass over g
    may_be = point.g_norm <= tolerance * LIBRARY.length(point.g) ** 0.5
    return may_be and size_at(point, state.setup.objective.box, math.inf) <= tolerance


def _unchanged(old: State, new: State, tolerance: float) -> bool:
    if abs(new.fun - old.fun) < tolerance:
        return True
    before, after = old.iterate.point, new.iterate.point
    # The norms of x are known too. If they differ by more than their rounding, x has changed.
    most = tolerance * LIBRARY.length(after.x) ** 0.5 + 10 * after.eps * after.x_norm
    if abs(after.x_norm - before.x_norm) > most:
        return False
    return not ((new.x - old.x).abs() > tolerance).any()

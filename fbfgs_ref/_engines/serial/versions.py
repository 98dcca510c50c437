"""The versions by name. This is where the parts of the method and of its extensions are joined."""

import operator
from functools import partial
from typing import Any

from ..._extensions.bounds import BoundedObjective, bounded_version_L
from ..._extensions.preconditioned import preconditioned
from ..._extensions.secant_fit import secant_fit
from ..._extensions.tolerances import tightening
from ..._extensions.version_auto import with_next_choice
from ..._extensions.version_c import version_C
from ..._extensions.version_l import version_L, with_next_diagonal
from ..._front.box import Box
from ..._front.function import Functions, UserFunction
from ..._front.settings import LBFGS_VERSIONS, Settings
from ..._front.start import Start
from ..._libraries import library_of
from ..._runtime.arrays import epsilon_of
from ..._runtime.columns import Columns
from ..._runtime.objective import Objective
from ...method.direction import direction_A, direction_B
from ...method.loop import Setup, Version
from ...method.stopping import limits_of
from ...method.update import Memory, UpdateOptions, least_squares_fit, update


def version_A(options: UpdateOptions) -> Version[Memory]:
    return Version(direction_A, partial(update, options), Memory(Columns(options.m)))


def version_B(options: UpdateOptions) -> Version[Memory]:
    return Version(direction_B, partial(update, options), Memory(Columns(options.m)))


def version_for(settings: Settings, eps: float = 2.0**-52, box: Box | None = None) -> Version[Any]:
    """The version that the settings name. `eps` is the precision of the vectors."""
    if settings.version in LBFGS_VERSIONS:
        learn = with_next_choice if settings.version == "auto" else with_next_diagonal
        m = settings.m
        return version_L(m, learn) if box is None else bounded_version_L(m, learn, box)
    fit = partial(secant_fit if settings.secant_fit else least_squares_fit, eps=eps)
    options = UpdateOptions(settings.m, fit, settings.reorder)
    match settings.version:
        case "A":
            return version_A(options)
        case "B":
            return version_B(options)
        case "C":
            return version_C(options)
    raise NotImplementedError(f"version {settings.version} has no case in version_for")


def setup_for(start: Start, functions: Functions, eps: float = 0.0) -> Setup[Any]:
    """The objective, the version and the limits of a run. `eps` is what a saved run had seen."""
    settings, layout, x, box, _, weights = start
    function, limits = UserFunction(functions, layout, x), limits_of(settings)
    limits = limits._replace(gtol=limits.gtol * tightening(settings.norm, library_of(x).length(x)))
    function.eps = max(function.eps, eps)
    objective = Objective(function, limits.max_eval)
    if box is not None:
        objective = BoundedObjective(box, function, limits.max_eval, settings.version == "auto")
    version = version_for(settings, epsilon_of(x), box)
    if M := function.preconditioner if weights is None else partial(operator.mul, weights):
        version = preconditioned(version, M, box)
    return Setup(objective, version, limits)

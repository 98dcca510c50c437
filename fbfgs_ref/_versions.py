"""The versions by name. This is where the parts of the method and of its extensions are joined."""

from functools import partial
from typing import Any

from ._extensions.bounds import BoundedObjective, bounded_version_L
from ._extensions.secant_fit import secant_fit
from ._extensions.version_auto import version_auto
from ._extensions.version_c import version_C
from ._extensions.version_l import version_L
from ._runtime.array_types import Array
from ._runtime.arrays import epsilon_of
from ._runtime.box import Box
from ._runtime.columns import Columns
from ._runtime.objective import Functions, Objective
from ._runtime.structure import Structure
from ._settings import LBFGS_VERSIONS, Settings
from .method.direction import direction_A, direction_B
from .method.loop import Setup, Version
from .method.stopping import Limits
from .method.update import Memory, UpdateOptions, least_squares_fit, update


def version_A(options: UpdateOptions) -> Version[Memory]:
    return Version(direction_A, partial(update, options), Memory(Columns(options.m)))


def version_B(options: UpdateOptions) -> Version[Memory]:
    return Version(direction_B, partial(update, options), Memory(Columns(options.m)))


def version_for(settings: Settings, eps: float = 2.0**-52, box: Box | None = None) -> Version[Any]:
    """The version that the settings name. `eps` is the precision of the vectors."""
    if box is not None:
        settings.require_a_version_for_bounds()
    if settings.version in LBFGS_VERSIONS:
        lbfgs = version_L(settings.m) if box is None else bounded_version_L(settings.m, box)
        return version_auto(lbfgs) if settings.version == "auto" else lbfgs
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


def setup_for(
    settings: Settings, functions: Functions, structure: Structure | None, box: Box | None, x: Array
) -> Setup[Any]:
    """The objective, the version and the limits of a run from x."""
    version = version_for(settings, epsilon_of(x), box)
    functions = structure.flat(functions) if structure else functions
    if box is None:
        objective = Objective(functions, x, settings.max_eval)
    else:
        objective = BoundedObjective(box, functions, x, settings.max_eval)
    if structure:
        objective.eps = structure.eps
    return Setup(objective, version, Limits(settings.gtol, settings.max_iter))

"""The versions by name: what each set of options hands to the loop."""

from functools import partial

from .extensions.bounds import BoundedObjective, bounded_version_L
from .extensions.secant_fit import secant_fit
from .extensions.version_auto import version_auto
from .extensions.version_c import version_C
from .extensions.version_l import version_L
from .method.direction import direction_A, direction_B
from .method.loop import Run, Version
from .method.stopping import Limits
from .method.update import Rule, empty_memory, least_squares_fit, update
from .runtime.arrays import Array, epsilon_of
from .runtime.box import Box
from .runtime.objective import Functions, Objective
from .runtime.structure import Structure
from .settings import LBFGS_VERSIONS, Settings


def version_for(settings: Settings, eps: float = 2.0**-52) -> Version:
    """eps is the precision of the vectors."""
    if settings.version in LBFGS_VERSIONS:
        return _as_named(version_L(settings.m), settings)
    fit = partial(secant_fit if settings.secant_fit else least_squares_fit, eps=eps)
    rule = Rule(settings.m, fit, settings.reorder)
    if settings.version == "C":
        return version_C(rule)
    direction = {"A": direction_A, "B": direction_B}[settings.version]
    return Version(direction, partial(update, rule), empty_memory(settings.m))


def run_for(
    settings: Settings, functions: Functions, structure: Structure | None, box: Box | None, x: Array
) -> Run:
    arguments = (structure.flat(functions) if structure else functions), x, settings.max_eval
    if box is None:
        objective, version = Objective(*arguments), version_for(settings, epsilon_of(x))
    elif settings.version in LBFGS_VERSIONS:
        objective = BoundedObjective(box, *arguments)
        version = _as_named(bounded_version_L(settings.m, box), settings)
    else:
        hint = 'pass version="L" or version="auto"'
        raise ValueError(f"version {settings.version} cannot take bounds: {hint}")
    if structure:
        objective.eps = structure.eps
    return Run(objective, version, Limits(settings.gtol, settings.max_iter))


def _as_named(version_l: Version, settings: Settings) -> Version:
    return version_auto(version_l) if settings.version == "auto" else version_l

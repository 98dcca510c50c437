"""The options of a run, checked before anything is evaluated."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from numbers import Integral, Real
from typing import Any

VERSIONS = ("A", "B", "C", "L", "auto")
LBFGS_VERSIONS = ("L", "auto")  # these are not Fast-BFGS. They store y too, and take bounds
MAX_M = 10_000  # at this m, the matrix L and the Gram matrix take 0.8 GB each
_OLDEST = ("version", "m", "gtol", "max_iter", "max_eval", "reorder", "secant_fit")


@dataclass(frozen=True)
class Settings:
    version: str = "B"
    m: int = 8
    gtol: float = 1e-5
    max_iter: int | None = 15_000
    max_eval: int | None = None
    reorder: bool = False
    secant_fit: bool = False
    norm: float = 2.0
    rtol: float | None = None
    ftol: float | None = None

    def __post_init__(self) -> None:
        spellings = {name.lower(): name for name in VERSIONS}
        if not isinstance(self.version, str) or self.version.lower() not in spellings:
            raise ValueError(f"version must be one of {', '.join(VERSIONS)}, got {self.version!r}")
        plain = {
            "version": spellings[self.version.lower()],
            "m": checked_count("m", self.m, least=1),
            "gtol": _number("gtol", self.gtol),
            "norm": _number("norm", self.norm, least=1),
            "rtol": None if self.rtol is None else _number("rtol", self.rtol),
            "ftol": None if self.ftol is None else _number("ftol", self.ftol),
            "max_iter": None
            if self.max_iter is None
            else checked_count("max_iter", self.max_iter, 0),
            "max_eval": None
            if self.max_eval is None
            else checked_count("max_eval", self.max_eval, 1),
            "reorder": bool(self.reorder),
            "secant_fit": bool(self.secant_fit),
        }
        for name, value in plain.items():
            object.__setattr__(self, name, value)
        if self.m > MAX_M:
            raise ValueError(f"m must be at most {MAX_M}, as m×m matrices are stored, got {self.m}")
        if self.reorder and self.version in ("C", *LBFGS_VERSIONS):
            raise ValueError(
                f"reorder does not apply to version {self.version}, which needs the newest steps"
            )
        if self.secant_fit and self.version in LBFGS_VERSIONS:
            raise ValueError(
                f"secant_fit does not apply to version {self.version}, which has no fit"
            )

    @property
    def has_tolerances(self) -> bool:
        """Whether the user has added to the method's own test for success."""
        return (self.norm, self.rtol, self.ftol) != (2, None, None)

    def require_a_version_for_bounds(self) -> None:
        if self.version not in LBFGS_VERSIONS:
            hint = 'pass version="L" or version="auto"'
            raise ValueError(f"version {self.version} cannot take bounds: {hint}")

    def stored(self) -> dict[str, Any]:
        """The fields, less the newer ones at their defaults, which older releases would refuse."""
        fields = asdict(self).items()
        return {
            name: one for name, one in fields if name in _OLDEST or one != getattr(Settings, name)
        }


def version_or_default(version: str | None, bounds: object, preconditioner: object = None) -> str:
    """The version that the user has named. The default is B, unless an option rules that out."""
    if version is not None:
        return version
    if preconditioner is not None:
        return "auto"
    return Settings.version if bounds is None else "L"


def as_limit(value: Any, least: int, rounded: Callable[[Any], int]) -> Any:
    """Convert a limit in the style of SciPy or torch to an integer, or to None if it is infinite.

    Those libraries accept any number as a limit. An invalid value is returned as it is, so that
    `Settings` can report it.
    """
    if isinstance(value, Real) and not isinstance(value, bool) and float(value) >= 0:
        return None if value == math.inf else max(least, rounded(value))
    return value


def checked_count(name: str, value: Any, least: int) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise ValueError(f"{name} must be an integer of at least {least}, got {value!r}")
    return int(value)


def _number(name: str, value: Any, least: float = 0) -> float:
    is_one = hasattr(value, "__float__") and math.prod(getattr(value, "shape", ())) == 1
    if not (is_one and float(value) >= least):
        raise ValueError(f"{name} must be a number of at least {least}, got {value!r}")
    return float(value)

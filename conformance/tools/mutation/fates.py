"""What becomes of one mutant."""

import re
import signal
import warnings
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from enum import Enum
from multiprocessing import get_context
from typing import NoReturn

from fbfgs_ref import _backends as backends

from ... import vectors
from ...outcomes import Outcome
from ...runner.command import check
from ...subjects.subject import Subject
from ...vectors.grading import grade, is_unused
from ...wrong import adapter_in

SECONDS_A_CASE = 20  # the plain implementation needs about one second for its slowest case
_CASES_OF_L = ["*/*/*-L", "*/*/*-L-*", "*/*/float??-bounds-*", "*/*/*-bounds", "bounds"]
_UNSEEN_IN_ANSWERS = re.compile(r"ARR-1: .* is float\d+ on ")  # a file shows no array's dtype


class Fate(Enum):
    BROKE = "raise or hang on a vector"
    VECTORS = "answer a vector wrongly"
    CHECKS = "change a number that only the default run sees"
    ARRAYS = "change no number, and fail a check of arrays"
    SURVIVED = "survive"


def fate_apart(text: str) -> Fate:
    """`fate`, in a process of its own, which a mutant may hang or bring down."""
    with ProcessPoolExecutor(1, get_context("fork")) as process:
        try:
            return process.submit(fate, text).result()
        except BrokenProcessPool:
            return Fate.BROKE


def fate(text: str) -> Fate:
    warnings.simplefilter("ignore")  # a mutant's warnings are of no interest
    try:
        adapter = adapter_in(text)()
        if _answers_wrongly(adapter):
            return Fate.VECTORS
    except Exception:
        return Fate.BROKE
    only = _CASES_OF_L if hasattr(adapter, "extensions") else []
    results = check(adapter, only=only, time_limit=SECONDS_A_CASE, stop_at_first_failure=True)
    if not (failed := next((one for one in results if one.outcome is Outcome.FAILED), None)):
        return Fate.SURVIVED
    return Fate.ARRAYS if failed.detail.startswith("ARR-") else Fate.CHECKS


def _answers_wrongly(adapter: object) -> bool:
    def hung(*_: object) -> NoReturn:
        raise TimeoutError

    signal.signal(signal.SIGALRM, hung)
    # For a mutant of version L, the vectors that are most likely to kill it come first.
    chosen = vectors.load(vectors.STRONGEST_FOR_FAST_BFGS)
    if hasattr(adapter, "extensions"):
        chosen = sorted(vectors.load(), key=lambda vector: -vector.get("since", 1))
    for dtype in vectors.DTYPES:
        subject = Subject(adapter, backends.load("numpy"), dtype)
        for vector in (one for one in chosen if vectors.is_for(one, dtype) and not is_unused(one)):
            signal.alarm(SECONDS_A_CASE)
            try:
                grade(vector, vectors.answer(subject, vector), dtype)
            except AssertionError as error:
                if not _UNSEEN_IN_ANSWERS.match(str(error)):
                    return True
            finally:
                signal.alarm(0)
    return False

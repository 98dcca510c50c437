"""A batch whose members take turns, with fixed shapes, for a library that compiles its loops.

The run has a fixed number of *seats*. A member that has ended gives its seat to the next in line.
Each device of a sharded batch has its own queue and seats, so that no member changes its device.

An array of all the members has the shape (queues, length, ...) here.
"""

from functools import partial
from math import gcd
from typing import NamedTuple, TypeVar

from ..._front.box import Box
from ..._front.layout import Layout
from ..._front.settings import Settings
from ..._front.start import Start
from ..._libraries import Array, Mask, library_of, namespace
from . import drivers
from .arrays import place_of, zero_scalars, zeros_from
from .masks import select
from .members import Outcome, mapped, outcome_of
from .run_state import RUNNING, BatchPoint, RunState
from .start import begin

T = TypeVar("T")
Given = tuple[Array, Box | None, Array | None, Array | None]  # the arrays of a `Start`

ROUNDS_PER_CHANGE = 3  # changing seats costs most of a round
# The last few members go on in a run that is this many times narrower. Each width is compiled
# anew, so there are only two.
NARROWING = 8


class Seats(NamedTuple):
    run: RunState  # it has queues × seats members
    place: Array  # (queues, seats): where the member in each seat stands in its queue
    called: Array  # (queues, 1): how many members have been given a seat
    outcomes: Outcome  # of all the members, as far as they have ended


def run_in_seats(
    start: Start,
    data: tuple[Array, ...],
    evaluate: drivers.EvaluateRows,
    width: int,
    show: drivers.Show,
) -> Outcome:
    """Every member's outcome. `data` has a row for each, and `show` is told how many have ended."""
    library, total = library_of(start.x), start.x.shape[0]
    queues = gcd(library.device_count(start.x, *data), total)
    queues = queues if queues <= width else 1
    length, count = total // queues, min(width, total) // queues
    (given, data), fixed = _in_queues(queues, (start[2:], data)), start[:2]
    change_seats = library.compiled(_with_next_in_line, static=(2, 3))

    def until_few_run(seats: Seats, few: int, has_a_line: bool) -> Seats:
        def step(seats: Seats) -> Seats:
            seats = change_seats(seats, given, *fixed) if has_a_line else seats
            answer, run = partial(evaluate, _rows(data, seats.place)), seats.run
            return seats._replace(run=drivers.after_rounds(run, answer, ROUNDS_PER_CHANGE))

        while not library.is_traced(goes_on := library.compiled(_has_work)(seats, few)):
            if not goes_on:
                return seats
            if show:
                show(int(library.xp.sum(seats.called)) - drivers.count_running(seats.run))
            seats = step(seats)
        seats = library.ready_for(seats, lambda: evaluate(_rows(data, seats.place), seats.run)[:2])
        return library.traced_loop(lambda now: _has_work(now, few), step, seats)

    seats = library.compiled(_first_seats, static=(0, 2, 3))(count, given, *fixed)
    seats = until_few_run(seats, few := count // NARROWING, has_a_line=count < length)
    if few:
        seats = library.compiled(_narrowed, static=(1,))(seats, few)
        seats = until_few_run(seats, 0, has_a_line=False)
    return _flat(library.compiled(_outcomes)(seats))


def _first_seats(count: int, given: Given, settings: Settings, layout: Layout) -> Seats:
    x = library_of(given[0]).forbid_derivatives(given[0])
    xp, zero = namespace(x), zero_scalars(x)
    none = xp.astype(zero, xp.int32)
    place = none[:, :1] + xp.arange(count, dtype=xp.int32, device=place_of(x))
    outcomes = Outcome(BatchPoint(x, zero, zeros_from(x), zero), none, none, none)
    run = begin(Start(settings, layout, *_rows(given, place)))
    return Seats(run, place, none[:, :1] + count, outcomes)


def _with_next_in_line(seats: Seats, given: Given, settings: Settings, layout: Layout) -> Seats:
    xp, is_free = namespace(seats.place), ~_is_running(seats)
    comer = seats.called - 1 + xp.cumulative_sum(is_free, axis=1, dtype=xp.int32)
    comes = is_free & (comer < given[0].shape[1])
    place = xp.where(comes, comer, seats.place)
    fresh = begin(Start(settings, layout, *_rows(given, place)))
    called = seats.called + xp.sum(comes, axis=1, keepdims=True, dtype=xp.int32)
    return Seats(select(_flat(comes), fresh, seats.run), place, called, _outcomes(seats))


def _narrowed(seats: Seats, count: int) -> Seats:
    """The first `count` seats of each queue, once the running members have moved to the front."""
    xp, queues = namespace(seats.place), seats.place.shape[0]
    order = xp.argsort(~_is_running(seats), axis=1, stable=True)[:, :count]
    run, place = _rows((_in_queues(queues, seats.run), seats.place), order)
    return Seats(run, _in_queues(queues, place), seats.called, _outcomes(seats))


def _outcomes(seats: Seats) -> Outcome:
    """The outcomes, with those of the members that are in seats."""
    place, write = seats.place, library_of(seats.place).with_rows
    seated = _in_queues(place.shape[0], outcome_of(seats.run))
    return mapped(lambda every, some: write(every, place, some), seats.outcomes, seated)


def _has_work(seats: Seats, few: int) -> Mask:
    """Whether a member waits in line, or more than a few of any queue are running."""
    xp, length = namespace(seats.place), seats.outcomes.status.shape[1]
    return xp.any((seats.called[:, 0] < length) | (xp.sum(_is_running(seats), axis=1) > few))


def _is_running(seats: Seats) -> Mask:
    return _in_queues(seats.place.shape[0], seats.run.status == RUNNING)


def _rows(tree: T, place: Array) -> T:
    """The members at these places of their queues, as one batch."""
    return _flat(mapped(lambda array: library_of(array).rows_at(array, place), tree))


def _in_queues(queues: int, tree: T) -> T:
    return mapped(lambda one: _with_axes((queues, one.shape[0] // queues), one, 1), tree)


def _flat(tree: T) -> T:
    return mapped(lambda one: _with_axes((one.shape[0] * one.shape[1],), one, 2), tree)


def _with_axes(new: tuple[int, ...], array: Array, replaced: int) -> Array:
    return namespace(array).reshape(array, (*new, *array.shape[replaced:]))

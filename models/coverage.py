"""Holds the times at which a model reads a table against those that the table covers, before anything is compiled."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, cast
from weakref import WeakValueDictionary

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Constant
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.basic import ScalarFromTensor
from pytensor.tensor.subtensor import Subtensor

from ..core.notices import Notice, fault, note
from .errors import ExpressionError, ModelError
from .parameters import Tensor
from .tracing.lookup import Lookup

WAY_TO_WRITE = note("models.input_by_time")
"""How to write an input that changes with time, as a clause for other notices."""


@dataclass(frozen=True)
class Coverage:
    """The times that a series covers, give or take a `slack` for rounding.

    With `is_open`, `last` is where its last value stops holding, and is not itself covered.
    """

    file: str
    first: float
    last: float
    is_open: bool
    slack: float

    def holds(self, times: np.ndarray, may_close: bool = False) -> np.ndarray:
        """Whether each time is covered. With `may_close`, an open end is too, since a solve may stop there."""
        last = self.last - self.slack if self.is_open and not may_close else self.last + self.slack
        return (times >= self.first - self.slack) & (times < last)

    def fault_at(self, time: float) -> Notice:
        """The fault of reading the series at a time that it does not cover."""
        if time < self.first:
            remedy = note("models.extend_series", side="before")
            found = fault("models.series_starts_late", first=self.first, time=time, remedy=remedy)
        else:
            remedy = note("models.extend_series", side="after")
            found = fault("models.series_ends_early", last=self.last, is_open=self.is_open, time=time, remedy=remedy)
        return found.at(self.file)


class TableRead(NamedTuple):
    """Where a model reads a series or an array: the `times`, which are `held`, and the `expression` that does so."""

    times: np.ndarray
    held: np.ndarray
    fault_at: Callable[[float], Notice]
    expression: Tensor


class SpareSteps:
    """The steps, from `first` on, that were laid out in case a rate is asked for, or to round up their number.

    One that would read past a table's end repeats an earlier date. `fault` then says why its rate cannot be had.
    """

    def __init__(self, dates: np.ndarray, first: int) -> None:
        self.dates = dates
        self.first = first
        self.fault: tuple[int, ModelError] | None = None
        _spare[id(dates)] = self


_spare: WeakValueDictionary[int, SpareSteps] = WeakValueDictionary()


def within(
    dates: Any, times: np.ndarray, held: np.ndarray, fault_at: Callable[[float], Notice], *expressions: Tensor
) -> np.ndarray:
    """`times`, which follow from `dates`, if a table holds them all. Those of spare steps are moved back inside it."""
    if held.all():
        return times
    spare = _spare.get(id(dates))
    first_uncovered = int(np.argmin(held))
    needed = times[: spare.first][~held[: spare.first]] if spare else times[~held]
    # The furthest time says how many rows to add.
    if not needed.size:
        furthest = times[first_uncovered]
    elif held.flat[0]:
        furthest = needed[-1]
    else:
        furthest = needed[0]
    error = ExpressionError(fault_at(float(furthest)), *expressions)
    if needed.size or not spare or first_uncovered == 0:
        raise error
    if spare.fault is None or first_uncovered < spare.fault[0]:
        spare.fault = (first_uncovered, error)
    return repeat_from(times, first_uncovered)


def repeat_from(times: np.ndarray, count: int) -> np.ndarray:
    """The first `count` times, with the last of them in place of all the others."""
    return np.r_[times[:count], np.full(len(times) - count, times[count - 1])]


def readings(nodes: Iterable[Any], time: Tensor, times: np.ndarray, may_close: bool = False) -> Iterator[TableRead]:
    """Each read of a series or an array that depends on the symbol `time` alone, as that runs through `times`."""
    known: dict[Tensor, np.ndarray | None] = {time: times}
    for node in nodes:
        is_array = _indexes_an_array(node)
        if not is_array and not isinstance(node.op, Lookup):
            continue
        position = node.inputs[1] if is_array else node.inputs[0]
        if position not in known:
            known[position] = _evaluate(position, time, times)
        asked = known[position]
        if asked is None:
            continue
        if is_array:
            size = node.inputs[0].type.shape[0]
            yield TableRead(asked, (asked >= -size) & (asked < size), _past_the_end(size), node.outputs[0])
        else:
            coverage = cast(Coverage, node.op.source)
            yield TableRead(asked, coverage.holds(asked, may_close), coverage.fault_at, node.outputs[0])


def _indexes_an_array(node: Any) -> bool:
    """Whether the node takes one row of an array whose length is known."""
    if not isinstance(node.op, Subtensor):
        return False
    first_index = next(iter(node.op.idx_list), None)
    return isinstance(first_index, int) and bool(node.inputs[0].type.shape[0])


def _past_the_end(size: int) -> Callable[[float], Notice]:
    return lambda position: fault("models.array_too_short", size=size, position=position)


def _evaluate(position: Tensor, time: Tensor, times: np.ndarray) -> np.ndarray | None:
    """The position at each of `times`, or None if it depends on more than `time`."""
    if position.owner and isinstance(position.owner.op, ScalarFromTensor):
        position = position.owner.inputs[0]
    if [each for each in graph_inputs([position]) if not isinstance(each, Constant)] != [time]:
        return None
    graph: Any = vectorize_graph(position, {time: pt.constant(times)})
    values: Any = pytensor.function([], graph, mode=Mode("py", "None"))()
    return np.broadcast_to(values, times.shape)

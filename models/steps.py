"""Runs a model that moves in steps, such as difference equations, and reads it at any date or span."""

from collections.abc import Callable, Mapping, Sequence
from math import ceil, prod
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.traversal import toposort

from ..core.notices import fault
from .coverage import SpareSteps, readings, repeat_from, within
from .errors import ModelError
from .model import Query
from .parameters import Tensor

type StepKey = tuple[str, str]
type _Weights = Callable[[float, float, int], np.ndarray]


def iterate(
    advance: Callable[[Tensor, dict[str, Tensor]], Mapping[str, Tensor]],
    initial: Mapping[str, Tensor],
    dates: np.ndarray,
) -> dict[str, Tensor]:
    """Run difference equations.

    Args:
        advance: `advance(date, state)` gives the state after the step that starts at that date, with the same parts.
        initial: Each part of the state at the first date: a number, or an array of known shape.
        dates: The start of each step, such as `Steps.dates`.

    Returns:
        Each part of the state, with a row for each of `dates` and one more for after the last step.
    """
    start: dict[str, Any] = {name: pt.as_tensor(value).astype("float64") for name, value in initial.items()}
    if any(None in value.type.shape for value in start.values()):
        raise ModelError(fault("models.initial_without_shape"))
    # One vector, since a scan pays at every step for each state that it carries.
    ends = np.cumsum([prod(value.type.shape) for value in start.values()]).tolist()

    def pack(state: Mapping[str, Tensor]) -> Tensor:
        if state.keys() != start.keys():
            raise ModelError(fault("models.step_changes_state", given=list(state), held=list(start)))
        parts = [pt.broadcast_to(state[name], value.type.shape).ravel() for name, value in start.items()]
        flat: Any = pt.concatenate(parts)
        return pt.specify_shape(flat.astype("float64"), ends[-1])

    def unpack(flat: Tensor, *leading: int) -> dict[str, Tensor]:
        state = {}
        for (name, value), first, last in zip(start.items(), [0, *ends], ends, strict=False):
            shape = (*leading, *value.type.shape)
            state[name] = flat[..., first:last].reshape(shape) if value.ndim else flat[..., first]
        return state

    times = np.array(dates, dtype=np.float64)
    covered = [len(times)]

    def step(date: Tensor, flat: Tensor) -> Tensor:
        after = pack(advance(date, unpack(flat)))
        for read in readings(toposort([after]), date, times):
            within(dates, *read)
            if not read.held.all():
                covered.append(int(np.argmin(read.held)))
        return after

    def scan() -> Tensor:
        return pytensor.scan(step, sequences=[times], outputs_info=[pack(start)], return_updates=False)

    later = scan()
    if (count := min(covered)) < len(times):  # Only spare steps, which nothing reads, would pass a table's end.
        times = repeat_from(times, count)
        later = scan()
    states: Any = pt.concatenate([pack(start)[None], later])
    return unpack(pt.specify_shape(states, (len(dates) + 1, ends[-1])), len(dates) + 1)


class Steps:
    """The steps that a model must take to answer some queries, and the means to read their answers.

    Args:
        start: The date at which the first step starts.
        length: The length of each step.
        queries: What must be answered. Each needs a date, of `start` or later.
        multiple: The number of steps is rounded up to a multiple of this.

    Attributes:
        dates: The start of each step. One starts at the last date asked for, in case that is of a rate. If it is not,
            the model's tables need not reach that far.
    """

    def __init__(self, start: float, length: float, queries: Sequence[Query], *, multiple: int = 1) -> None:
        self._queries = list(queries)
        self._spans: list[tuple[float, float]] = []
        for query in queries:
            if query.start is None or query.end is None or query.start < start:
                raise ModelError(
                    fault("models.query_needs_date", measure=query.measure, group=query.group, start=start)
                )
            first = round((query.start - start) / length, 9)
            last = round((query.end - start) / length, 9)
            self._spans.append((first, last))
        needed = max(int(last) + 1 for _, last in self._spans)
        count = multiple * max(2, ceil(needed / multiple))
        self.dates = start + length * np.arange(count)
        self._spare = SpareSteps(self.dates, max(ceil(last) for _, last in self._spans))

    def read(
        self, levels: Mapping[StepKey, Tensor], rates: Mapping[StepKey, tuple[Tensor, Tensor]] | None = None
    ) -> Tensor:
        """Each query's value, from series given by measure and group.

        A level, such as prevalence, has a value at each of `dates` and one after the last step. It moves in a straight
        line between them, and a span gives its average. A rate, such as incidence, is a pair with values for each step:
        the rate, and the people at risk. An instant gives the rate of the step under way, and a span weighs each step
        by its people at risk.

        Args:
            levels: Each level's values, by measure and group.
            rates: Each rate's pair, by measure and group.

        Returns:
            A vector with a value for each query, as `Model.predict` must give.
        """
        rates = rates or {}
        keys = [(query.measure, query.group) for query in self._queries]
        if missing := [key for key in keys if key not in levels and key not in rates]:
            measure, group = missing[0]
            raise ModelError(fault("models.query_without_series", measure=measure, group=group))
        of_levels = [row for row, key in enumerate(keys) if key in levels]
        of_rates = [row for row, key in enumerate(keys) if key not in levels]
        if self._spare.fault:
            step, error = self._spare.fault
            if any(self._spans[row][0] >= step for row in of_rates):
                raise error
        parts = []
        if of_levels:
            parts.append(self._average(of_levels, levels, _level_weights, len(self.dates) + 1))
        if of_rates:
            events = {key: rate * at_risk for key, (rate, at_risk) in rates.items()}
            people = {key: at_risk for key, (_, at_risk) in rates.items()}
            mean_events = self._average(of_rates, events, _step_weights, len(self.dates))
            mean_people = self._average(of_rates, people, _step_weights, len(self.dates))
            parts.append(mean_events / mean_people)
        joined: Any = pt.concatenate(parts)
        return joined[np.argsort(of_levels + of_rates)]

    def _average(self, rows: Sequence[int], series: Mapping[StepKey, Tensor], weigh: _Weights, size: int) -> Tensor:
        """For the queries at `rows`, the weighted mean of each one's series, which has `size` values."""
        keys = [(self._queries[row].measure, self._queries[row].group) for row in rows]
        used = list(dict.fromkeys(keys))
        weights = np.array([weigh(*self._spans[row], size) for row in rows])
        # The graph holds only the weights that are not 0.
        most_weights = np.count_nonzero(weights, axis=1).max()
        heaviest = np.argsort(-weights, axis=1, kind="stable")[:, :most_weights]
        kept = np.take_along_axis(weights, heaviest, axis=1)
        # A row with fewer is padded with a value that it reads anyway, since another may be NaN.
        positions = np.where(kept, heaviest, heaviest[:, :1])
        positions += size * np.array([used.index(key) for key in keys])[:, None]
        joined: Any = pt.concatenate([pt.specify_shape(series[key], size) for key in used])
        return (joined[positions] * kept).sum(axis=1)


def _level_weights(first: float, last: float, size: int) -> np.ndarray:
    """The weights that give a piecewise linear level at an instant, or its mean over a span. Both count in steps."""
    points = np.arange(size)
    if first == last:
        return np.maximum(0, 1 - np.abs(points - first))

    def area_up_to(date: float) -> np.ndarray:
        reach = np.clip(date - points, -1, 1)
        return reach - reach * np.abs(reach) / 2

    return (area_up_to(last) - area_up_to(first)) / (last - first)


def _step_weights(first: float, last: float, size: int) -> np.ndarray:
    """The share of a span that lies in each step, or for an instant, 1 in the step under way."""
    steps = np.arange(size)
    if first == last:
        return (steps == int(first)).astype(float)
    return (np.clip(last - steps, 0, 1) - np.clip(first - steps, 0, 1)) / (last - first)

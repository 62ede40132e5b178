"""What surveys measure in a compartmental model, at an instant or over a span."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from ...core.notices import fault
from ..errors import ModelError
from ..model import Query, Tensor
from .equations import Cumulative, Equations
from .flows import as_tensor

_EVERYONE = ("all",)


@dataclass(frozen=True)
class Share:
    """A proportion, such as prevalence. Over a span, it is the average.

    Attributes:
        people: The numerator, with an entry for each group.
        of: The denominator: one number, or an entry for each group.
        groups: The groups' names, one for each entry. By default there is one group, `all`.
        kind: The kind of measure that it makes.
    """

    people: Tensor
    of: Tensor
    groups: Sequence[str] = _EVERYONE
    kind: ClassVar[Literal["proportion"]] = "proportion"


@dataclass(frozen=True)
class Rate:
    """Events per person and unit of time, such as incidence. Over a span, it is all events over all time at risk.

    Attributes:
        flow: The events per unit of time, with an entry for each group.
        per: The people at risk: one number, or an entry for each group.
        groups: The groups' names, one for each entry. By default there is one group, `all`.
        kind: The kind of measure that it makes.
    """

    flow: Tensor
    per: Tensor
    groups: Sequence[str] = _EVERYONE
    kind: ClassVar[Literal["rate"]] = "rate"


@dataclass(frozen=True)
class Number:
    """A number of people. Over a span, it is the average.

    Attributes:
        people: The number, with an entry for each group.
        groups: The groups' names, one for each entry. By default there is one group, `all`.
        kind: The kind of measure that it makes.
    """

    people: Tensor
    groups: Sequence[str] = _EVERYONE
    kind: ClassVar[Literal["count"]] = "count"


@dataclass(frozen=True)
class Events:
    """The number of events in a span. At an instant, it is the events per unit of time.

    Attributes:
        flow: The events per unit of time, with an entry for each group.
        groups: The groups' names, one for each entry. By default there is one group, `all`.
        kind: The kind of measure that it makes.
    """

    flow: Tensor
    groups: Sequence[str] = _EVERYONE
    kind: ClassVar[Literal["count"]] = "count"


type Observable = Share | Rate | Number | Events


def answer_queries(
    equations: Equations,
    measures: Mapping[str, Observable],
    queries: Sequence[Query],
    start: float,
    step: float,
    splits: float,
) -> Tensor:
    """The model's value for each query, from one solve.

    Every answer is (a - b) / (c - d) for four entries of one table, so the graph is small however many there are.
    """
    observed: list[Tensor | Cumulative] = [0.0, 1.0, equations.t]
    zero, one, time = range(3)
    # For a measure, at instants or over spans: where its numerator and its denominator are among the observed.
    sources: dict[tuple[str, bool], tuple[int, int]] = {}
    for name, over_span in sorted({(query.measure, query.start != query.end) for query in queries}):
        measure = measures[name]
        place = len(observed)
        top, bottom = as_fraction(equations, name, measure)
        if not over_span:
            observed += [top, bottom]
            sources[name, over_span] = place, place + 1
        elif isinstance(measure, Rate):
            observed += [Cumulative(top), Cumulative(bottom)]
            sources[name, over_span] = place, place + 1
        else:
            observed.append(Cumulative(top / bottom))
            sources[name, over_span] = place, one if isinstance(measure, Events) else time

    times = np.unique(np.array([(query.start, query.end) for query in queries], dtype=np.float64))
    table, columns = equations.tabulate(observed, times, start, step, splits)
    row_start = {when: index * table.type.shape[1] for index, when in enumerate(times.tolist())}
    entries = np.empty((2, 2, len(queries)), dtype=np.int32)
    for index, query in enumerate(queries):
        over_span = query.start != query.end
        group = list(measures[query.measure].groups).index(query.group)
        for side, source in enumerate(sources[query.measure, over_span]):
            column = columns[source][group] if columns[source].ndim else columns[source]
            before = row_start[query.start] + column if over_span and source != one else columns[zero]
            entries[side, :, index] = row_start[query.end] + column, before
    flat = table.ravel()
    (a, b), (c, d) = entries
    if any(over_span for _, over_span in sources):
        return (flat[a] - flat[b]) / (flat[c] - flat[d])
    return flat[a] / flat[c]


def as_fraction(equations: Equations, name: str, measure: Observable) -> tuple[Tensor, Tensor]:
    """The measure at an instant, as a numerator and a denominator that each have an entry for every group."""
    match measure:
        case Share(top, bottom) | Rate(top, bottom):
            pass
        case Number(top) | Events(top):
            bottom = 1.0
        case _:
            raise ModelError(fault("ode.not_a_measure", measure=name))
    groups = measure.groups
    if isinstance(groups, str) or len(set(groups)) != len(groups):
        raise ModelError(fault("ode.groups_not_names", measure=name, groups=repr(groups)))
    trace = equations.trace
    above = trace(as_tensor(top))
    below = trace(as_tensor(bottom))
    count = len(groups)
    if above.ndim > 1 or above.size != count or below.shape not in ((), (count,)):
        raise ModelError(fault("ode.measure_shape", measure=name, groups=groups, top=above.shape, bottom=below.shape))
    return trace.symbol(name, above.reshape(count)), trace.symbol(name, np.broadcast_to(below, count))

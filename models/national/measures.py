"""What surveys measure. There are hundreds of groups, so the solver gives tallies by age, and a query sums some."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt

from .. import Measure, Parameters, Query, Tensor
from ..ode import Cumulative, Named
from .epidemic import Year
from .groups import GROUPS, KEY, REST

_TALLIES = ("people", "uninfected", "infected", "treated", "suppressed", "infections", "deaths")

_RATIOS = {
    "prevalence": ("infected", "people"),
    "incidence": ("infections", "uninfected"),
    "art_coverage": ("treated", "infected"),
    "viral_suppression": ("suppressed", "infected"),
}
_NUMBERS = {"on_art": "treated", "plhiv": "infected", "population": "people"}
_EVENTS = {"new_infections": "infections", "aids_deaths": "deaths"}
_NUMERATORS = {name: numerator for name, (numerator, _) in _RATIOS.items()} | _NUMBERS | _EVENTS

MEASURES = {
    **{name: Measure("rate" if name == "incidence" else "proportion", tuple(GROUPS)) for name in _RATIOS},
    **{name: Measure("count", tuple(GROUPS), is_events=False) for name in _NUMBERS},
    **{name: Measure("count", tuple(GROUPS), is_events=True) for name in _EVENTS},
}


def tallies(p: Parameters, y: Named, year: Year, over_spans: bool) -> dict[str, Tensor]:
    """A row for each tally: women by age, men by age, sex workers and clients. For spans, its integral too."""
    off_art = y.untreated.sum(axis=0)
    infected = off_art + y.treated
    suppressed = p.suppression_on_art * y.treated + p.suppression_off_art * off_art
    cells = (y.uninfected + infected, y.uninfected, infected, y.treated, suppressed, year.infections, year.deaths)
    found = {}
    for name, each in zip(_TALLIES, cells, strict=True):
        found[f"{name} by age"] = each.sum(axis=0)
        found[f"{name} in paid sex"] = each[KEY].sum(axis=1)
    if over_spans:
        found |= {f"{name}, so far": Cumulative(each) for name, each in found.items()}
    return found


def _columns(group: str) -> np.ndarray:
    """1 for each entry of a tally's row that the group adds up."""
    cells = GROUPS[group]
    in_paid_sex_alone = (cells[KEY] - cells[REST])[:, 0]
    return np.r_[cells[REST].ravel(), in_paid_sex_alone]


def answer(queries: Sequence[Query], solve: Callable[[np.ndarray, bool], dict[str, Tensor]]) -> Tensor:
    """Each query's value. A ratio over a span is one of two integrals, and a number is its average there.

    `solve(times, over_spans)` gives the `tallies` at those times.
    """
    starts, ends = np.array([(query.start, query.end) for query in queries], dtype=float).T
    times = np.union1d(starts, ends)
    is_span = ends > starts
    solved = solve(times, bool(is_span.any()))
    table: Tensor = pt.concatenate([part.reshape((len(times), -1)) for part in solved.values()], axis=1)
    rows_per_time = len(solved) // 2
    columns = np.array([_columns(query.group) for query in queries])
    rows = table.reshape((len(times) * rows_per_time, columns.shape[1]))

    def total(names: Sequence[str]) -> Tensor:
        """For each query, one tally of its group."""
        tally = np.array([_TALLIES.index(name) for name in names]) + len(_TALLIES) * is_span
        picked = rows[rows_per_time * np.searchsorted(times, ends) + tally]
        if is_span.any():
            picked -= is_span[:, None] * rows[rows_per_time * np.searchsorted(times, starts) + tally]
        return (picked * columns).sum(axis=1)

    measures = [query.measure for query in queries]
    is_ratio = np.isin(measures, list(_RATIOS))
    is_averaged = is_span & np.isin(measures, list(_NUMBERS))
    # What is not a ratio has a stand-in here, which is multiplied by 0.
    denominators = total([_RATIOS[name][1] if name in _RATIOS else "uninfected" for name in measures])
    years = np.where(is_averaged, ends - starts, 1)
    return total([_NUMERATORS[name] for name in measures]) / (is_ratio * denominators + ~is_ratio * years)

"""What surveys measure. There are hundreds of groups, so the solver gives tallies by age, and a query sums some."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt

from .. import Measure, Parameters, Query, Tensor
from ..ode import Cumulative, Named
from .epidemic import Inputs, one_year
from .groups import BANDS, GROUPS, KEY_GROUPS, KEY_ROWS, OTHER_ROWS, SEX_OF, SEXES, by_sex
from .pregnancy import births_by_status
from .treatment import unsuppressed_on_art

PREGNANT = "pregnant_women"

TALLIES = ("people", "uninfected", "infected", "treated", "suppressed", "infections", "deaths")
# A tally's row has three parts: each sex by age, the key groups, and pregnant women.
_PARTS = 3
_COLUMNS = len(SEXES) * BANDS + len(KEY_GROUPS) + 1

RATIOS = {
    "prevalence": ("infected", "people"),
    "incidence": ("infections", "uninfected"),
    "art_coverage": ("treated", "infected"),
    "viral_suppression": ("suppressed", "infected"),
    "population_share": ("people", "people"),
}
NUMBERS = {"on_art": "treated", "plhiv": "infected", "population": "people"}
EVENTS = {"new_infections": "infections", "aids_deaths": "deaths"}
_NUMERATORS = {name: numerator for name, (numerator, _) in RATIOS.items()} | NUMBERS | EVENTS

MEASURES = {
    "prevalence": Measure("proportion", (*GROUPS, PREGNANT)),
    "incidence": Measure("rate", tuple(GROUPS)),
    "art_coverage": Measure("proportion", tuple(GROUPS)),
    "viral_suppression": Measure("proportion", tuple(GROUPS)),
    "population_share": Measure("proportion", KEY_GROUPS),
    **{name: Measure("count", tuple(GROUPS), is_events=False) for name in NUMBERS},
    **{name: Measure("count", tuple(GROUPS), is_events=True) for name in EVENTS},
}


def tallies(p: Parameters, t: Tensor, y: Named, inputs: Inputs, over_spans: bool) -> dict[str, Tensor]:
    """The parts of each tally's row, in order. For spans, their integrals follow."""
    year = one_year(p, t, y, inputs)
    off_art = y.untreated.sum(axis=0)
    infected = off_art + y.treated
    suppressed = (1 - unsuppressed_on_art(p, t)) * y.treated + p.suppression_off_art * off_art
    cells = (y.uninfected + infected, y.uninfected, infected, y.treated, suppressed, year.infections, year.deaths)
    births, with_hiv = births_by_status(p, inputs.fertility.births(t), y.uninfected, y.untreated, y.treated)
    pregnant = {"people": births, "infected": with_hiv}
    found = {}
    for name, each in zip(TALLIES, cells, strict=True):
        found[f"{name} by age"] = by_sex(each)
        found[f"{name} in key groups"] = each[KEY_ROWS].sum(axis=1)
        found[f"{name} in pregnancy"] = pregnant.get(name, pt.zeros(()))
    if over_spans:
        found |= {f"{name}, so far": Cumulative(each) for name, each in found.items()}
    return found


def tally_rows(solved: dict[str, Tensor], times: int) -> Tensor:
    """What the solver made of `tallies`, by time, tally and entry of its row."""
    table: Tensor = pt.concatenate([part.reshape((times, -1)) for part in solved.values()], axis=1)
    return table.reshape((times, len(solved) // _PARTS, _COLUMNS))


def columns_of(group: str) -> np.ndarray:
    """1 for each entry of a tally's row that the group adds up."""
    by_age = GROUPS[group][OTHER_ROWS] if group in GROUPS else np.zeros((len(SEXES), BANDS))
    return np.r_[by_age.ravel(), [group == name for name in (*KEY_GROUPS, PREGNANT)]]


def _among(query: Query) -> str:
    """The group of a ratio's denominator. A key group's size is a share of its sex at 15-49."""
    if query.measure == "population_share":
        return SEXES[SEX_OF[KEY_ROWS[KEY_GROUPS.index(query.group)]]]
    return query.group


def answer(queries: Sequence[Query], solve: Callable[[np.ndarray, bool], dict[str, Tensor]]) -> Tensor:
    """Each query's value. A ratio over a span is one of two integrals, and a number is its average there.

    `solve(times, over_spans)` gives the `tallies` at those times.
    """
    starts, ends = np.array([(query.start, query.end) for query in queries], dtype=float).T
    times = np.union1d(starts, ends)
    is_span = ends > starts
    solved = solve(times, bool(is_span.any()))
    table = tally_rows(solved, len(times)).ravel()
    places = np.arange(len(times) * len(solved) // _PARTS * _COLUMNS).reshape(len(times), -1, _COLUMNS)

    def total(names: Sequence[str], groups: Sequence[str]) -> Tensor:
        """For each query, one tally of one group."""
        tally = np.array([TALLIES.index(name) for name in names]) + len(TALLIES) * is_span
        query, column = np.argwhere([columns_of(group) for group in groups]).T
        picked = table[places[np.searchsorted(times, ends[query]), tally[query], column]]
        if is_span.any():
            picked -= is_span[query] * table[places[np.searchsorted(times, starts[query]), tally[query], column]]
        return pt.zeros(len(queries))[query].inc(picked)

    measures = [query.measure for query in queries]
    is_ratio = np.isin(measures, list(RATIOS))
    is_averaged = is_span & np.isin(measures, list(NUMBERS))
    # What is not a ratio has a stand-in here, which is multiplied by 0.
    of_denominators = [RATIOS[name][1] if name in RATIOS else "uninfected" for name in measures]
    denominators = total(of_denominators, [_among(query) for query in queries])
    numerators = total([_NUMERATORS[name] for name in measures], [query.group for query in queries])
    years = np.where(is_averaged, ends - starts, 1)
    return numerators / (is_ratio * denominators + ~is_ratio * years)

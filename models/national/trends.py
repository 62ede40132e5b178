"""The epidemic's course with no new programme."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .. import Draws, Outcome, Parameters, Query, Result, Tensor, Trajectory
from .groups import KEY_GROUPS
from .measures import PREGNANT


class _Trend(NamedTuple):
    label: str
    unit: str
    groups: tuple[str, ...]


_SEXES_AT_15_PLUS = ("women_15_plus", "men_15_plus")
_TRENDS = {
    "prevalence": _Trend("HIV prevalence", "proportion", ("adults", "women", "men", "agyw", *KEY_GROUPS, PREGNANT)),
    "incidence": _Trend("HIV incidence", "per person-year", ("adults", "women", "men", "agyw", "fsw", "msm")),
    "art_coverage": _Trend("People with HIV who are on ART", "proportion", _SEXES_AT_15_PLUS),
    "viral_suppression": _Trend("People with HIV whose virus is suppressed", "proportion", ("women", "men")),
    "on_art": _Trend("People on ART", "people", _SEXES_AT_15_PLUS),
    "plhiv": _Trend("People living with HIV", "people", ("adults_15_plus",)),
    "new_infections": _Trend("New infections", "per year", ("adults_15_plus",)),
    "aids_deaths": _Trend("Deaths from HIV", "per year", ("adults_15_plus",)),
}
# The trends whose first group is also an outcome, with its unit and the factor that gives that.
_ADULT_OUTCOMES = {"prevalence": ("percent", 100), "incidence": ("per 100 person-years", 100), "plhiv": ("people", 1)}
_OUTCOME_YEARS = (2025, 2030, 2040)
_PRESENT = (2010, 2030)


def trends(
    predict: Callable[[Parameters, Sequence[Query]], Tensor], draws: Draws, period: tuple[float, float]
) -> Iterator[Result]:
    """Each measure in every year of the period, and the main ones as outcomes in a few years."""
    years = np.arange(period[0], period[1] + 1)
    queries = [
        Query(name, group, t, t) for name, trend in _TRENDS.items() for group in trend.groups for t in years.tolist()
    ]
    values = draws.evaluate(lambda p: predict(p, queries)).reshape(len(draws), -1, len(years))
    ends = np.cumsum([len(trend.groups) for trend in _TRENDS.values()])
    for (name, trend), block in zip(_TRENDS.items(), np.split(values, ends[:-1], axis=1), strict=True):
        if name in _ADULT_OUTCOMES:
            unit, factor = _ADULT_OUTCOMES[name]
            is_count = name == "plhiv"
            yield Outcome(
                name,
                f"{trend.label} at {'15+' if is_count else '15-49'}, with no new programme",
                unit,
                factor * block[:, 0, np.searchsorted(years, _OUTCOME_YEARS)],
                {"start_of": _OUTCOME_YEARS},
                headline=None if is_count else {"start_of": _OUTCOME_YEARS[:1]},
            )
        yield Trajectory(name, trend.label, trend.unit, block, {"group": trend.groups, "year": years}, present=_PRESENT)

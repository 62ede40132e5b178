"""The yearly figures of `indicators.csv`. As in Spectrum, people are counted at a year's end, and events over it."""

from collections.abc import Callable, Iterator

import numpy as np

from ...core.groups import Group
from .. import Draws, Parameters, Tensor, Trajectory
from .groups import FIRST_AGES, KEY_GROUPS, SEXES
from .measures import EVENTS, NUMBERS, RATIOS, TALLIES, columns_of, tally_rows

_FIRST_YEAR = 1990
_UNITS = {
    "prevalence": "proportion",
    "incidence": "per person-year",
    "plhiv": "people",
    "new_infections": "per year",
    "aids_deaths": "per year",
    "on_art": "people",
    "art_coverage": "proportion",
    "viral_suppression": "proportion",
    "population": "people",
}
_OVER_THE_YEAR = ("uninfected", "infections", "deaths")

_TOTALS = [f"{people}_{ages}" for ages in ("15_49", "15_plus", "15_24") for people in ("adults", *SEXES)]
_BANDS = [*(f"{age}_{age + 4}" for age in FIRST_AGES[:-1]), f"{FIRST_AGES[-1]}_plus"]
_GROUPS = [
    *(Group.parse(name).name for name in _TOTALS),
    *KEY_GROUPS,
    *(f"{sex}_{band}" for sex in SEXES for band in _BANDS),
]


def indicators(
    solve_tallies: Callable[[Parameters, np.ndarray, bool], dict[str, Tensor]], draws: Draws, end: float
) -> Iterator[Trajectory]:
    """Each measure by group and year, to the last year before `end`, with no new programme.

    The solver gives tallies by age, and groups are summed from them here: a query for each would cost far more.
    """
    times = np.arange(_FIRST_YEAR, end + 1, dtype=float)
    wanted = np.arange(len(TALLIES)) + len(TALLIES) * np.isin(TALLIES, _OVER_THE_YEAR)
    rows = draws.evaluate(lambda p: tally_rows(solve_tallies(p, times, True), len(times))[:, wanted])
    members = np.array([columns_of(group) for group in _GROUPS], dtype=float)

    def total(tally: str) -> np.ndarray:
        """By draw, group and year."""
        own = rows[:, :, TALLIES.index(tally)]
        yearly = np.diff(own, axis=1) if tally in _OVER_THE_YEAR else own[:, 1:]
        return members @ yearly.transpose(0, 2, 1)

    dims = {"group": _GROUPS, "year": times[:-1].astype(int)}
    for measure, unit in _UNITS.items():
        if measure in RATIOS:
            numerator, denominator = RATIOS[measure]
            values = total(numerator) / total(denominator)
        else:
            values = total((NUMBERS | EVENTS)[measure])
        yield Trajectory(measure, measure, unit, values, dims)

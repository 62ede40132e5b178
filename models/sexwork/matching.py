"""The levels of PrEP and of condom use that do equally well: S5 to S7 and S11, solved for all draws at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pytensor.tensor as pt
from scipy.optimize.elementwise import find_root

from .. import Draws, Parameters, Reused, Tensor
from .epidemic import Epidemic, Pimps

HORIZONS = (5, 10, 20)
YEARS = (0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20)

# What an intervention is judged by. Infections are those of sex workers alone, or of their partners too.
# They come in pairs, each of which one run gives.
ENDEMIC_EFFECTS = ("r0", "fsw_prevalence")
INFECTION_EFFECTS = tuple(f"{whose}_infections_{years}y" for years in HORIZONS for whose in ("fsw", "all"))
EFFECTS = (*ENDEMIC_EFFECTS, *INFECTION_EFFECTS)

type Level = float | np.ndarray


def _endemic(p: Parameters, pimps: Pimps, rise: Tensor, coverage: Tensor) -> dict[str, Tensor]:
    epidemic = Epidemic(p, pimps, p.condom_use + rise, coverage)
    return {"r0": epidemic.r0(), "prevalence": pt.stack(epidemic.endemic_prevalence())}


def _course(
    p: Parameters, pimps: Pimps, years: Sequence[int], step: float, rise: Tensor, coverage: Tensor
) -> dict[str, Tensor]:
    start = Epidemic(p, pimps, p.condom_use).endemic_prevalence()
    return Epidemic(p, pimps, p.condom_use + rise, coverage).course(start, years, step)


@dataclass(frozen=True)
class Comparison:
    """Scenarios that start from each draw's equilibrium. A `rise` in condom use and a `coverage` are proportions."""

    draws: Draws
    pimps: Pimps
    step: float

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, draws=self.draws.take(rows))

    def endemic(self, rise: Level = 0.0, coverage: Level = 0.0) -> dict[str, np.ndarray]:
        """R0, and each group's prevalence once the scenario has settled."""
        return self.draws.evaluate(Reused(_endemic, (self.pimps,)), rise=rise, coverage=coverage)

    def course(self, rise: Level = 0.0, coverage: Level = 0.0, years: Sequence[int] = YEARS) -> dict[str, np.ndarray]:
        """Prevalence and infections so far, at each of `years` after the scenario starts."""
        return self.draws.evaluate(Reused(_course, (self.pimps, tuple(years), self.step)), rise=rise, coverage=coverage)

    def burden(self, effect: np.ndarray, rise: Level = 0.0, coverage: Level = 0.0) -> np.ndarray:
        """What is left of one effect in each draw, given by its position in `EFFECTS`.

        Past elimination, prevalence carries on below zero as R0 - 1, so that the least level that eliminates is a root.
        """
        burden = np.empty(len(effect))
        pair, is_second = np.divmod(effect, 2)
        for each in np.unique(pair):
            rows = np.flatnonzero(pair == each)
            levels = [np.broadcast_to(level, effect.shape)[rows] for level in (rise, coverage)]
            if each == 0:
                endemic = self.take(rows).endemic(*levels)
                first = endemic["r0"]
                second = endemic["prevalence"][:, 0] + np.minimum(endemic["r0"] - 1, 0)
            else:
                course = self.take(rows).course(*levels, years=[HORIZONS[each - 1]])
                first, second = course["infections"][:, 0].T
            burden[rows] = np.where(is_second[rows], second, first)
        return burden

    def at_baseline(self, prevalence: Level, condom_use: Level) -> Self:
        """The same draws with another condom use, and transmission retuned to give sex workers this prevalence."""
        base = replace(self, draws=self.draws.replace(condom_use=condom_use))
        wanted = np.broadcast_to(prevalence, len(self.draws))

        def shortfall(rows: np.ndarray, root: np.ndarray) -> np.ndarray:
            tuned = replace(base, draws=base.draws.take(rows).replace(transmission_to_fsw=root**2))
            return wanted[rows] - tuned.burden(np.full(len(rows), EFFECTS.index("fsw_prevalence")))

        # Searching on the square root takes fewer steps to a risk that is far nearer 0 than 1.
        transmission = _root(shortfall, np.ones(len(wanted))) ** 2
        return replace(base, draws=base.draws.replace(transmission_to_fsw=transmission))


class Matching:
    """PrEP alone against condoms alone. Answers have a row a draw and a column for each of `effects`."""

    def __init__(self, comparison: Comparison, effects: Sequence[str] = EFFECTS) -> None:
        count = len(comparison.draws)
        self._shape = (count, len(effects))
        self._cells = comparison.take(np.repeat(np.arange(count), len(effects)))
        self._effect = np.tile([EFFECTS.index(effect) for effect in effects], count)
        self._baseline = self._cells.draws["condom_use"]
        self._room = 1 - self._baseline
        burden = partial(self._cells.burden, self._effect)
        self._untouched = burden()
        self._with_prep = burden(coverage=1.0)
        self._with_condoms = burden(rise=self._room)
        # Those carry on below 0 past elimination. These are what is really left.
        self._full_prep = np.maximum(self._with_prep, 0)
        self._full_condoms = np.maximum(self._with_condoms, 0)

    def coverage_to_match(self, rise: float) -> np.ndarray:
        """The least coverage that does as well as this rise; infinite if none does, and NaN if use cannot rise so."""
        goal = np.where(rise <= self._room + 1e-12, self._left(rise=np.minimum(rise, self._room)), np.nan)
        return np.where(goal < self._full_prep, np.inf, self._least_coverage(goal)).reshape(self._shape)

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The critical condom use (S7), and the relative impact of PrEP (Figures S3 and S5 to S8).

        The first is NaN where PrEP can match any condom use. The second is the rise in condom use for each unit of
        coverage, on average up to the largest effect that both can have.
        """
        goal = np.maximum(self._full_prep, self._full_condoms)
        rise = self._least_rise(goal)
        coverage = self._least_coverage(goal)
        critical = np.where(self._full_condoms < self._full_prep, self._baseline + rise, np.nan)
        return critical.reshape(self._shape), (rise / coverage).reshape(self._shape)

    def _left(self, rise: Level = 0.0, coverage: Level = 0.0) -> np.ndarray:
        return np.maximum(self._cells.burden(self._effect, rise, coverage), 0)

    def _least_coverage(self, goal: np.ndarray) -> np.ndarray:
        def excess(rows: np.ndarray, coverage: np.ndarray) -> np.ndarray:
            return self._cells.take(rows).burden(self._effect[rows], coverage=coverage) - goal[rows]

        most = np.where(self._reaches(self._full_prep, goal), 1.0, np.nan)
        return _root(excess, most, (self._untouched - goal, self._with_prep - goal))

    def _least_rise(self, goal: np.ndarray) -> np.ndarray:
        def excess(rows: np.ndarray, rise: np.ndarray) -> np.ndarray:
            return self._cells.take(rows).burden(self._effect[rows], rise=rise) - goal[rows]

        most = np.where(self._reaches(self._full_condoms, goal), self._room, np.nan)
        return _root(excess, most, (self._untouched - goal, self._with_condoms - goal))

    def _reaches(self, best: np.ndarray, goal: np.ndarray) -> np.ndarray:
        # With no epidemic there is nothing to match.
        return (best <= goal) & (self._untouched > 0)


def _root(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray], most: np.ndarray, ends: Sequence[np.ndarray] = ()
) -> np.ndarray:
    """Where `function(rows, x)` is zero between 0 and `most`. NaN where there is no such place, or `most` is NaN.

    `ends` are its values at 0 and at `most`, if they are known.
    """

    def values(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        rows = rows.astype(int)
        for end, at in zip(ends, (0, most[rows]), strict=False):
            if (x == at).all():
                return end[rows]
        return function(rows, x)

    roots = np.full(len(most), np.nan)
    rows = np.flatnonzero(np.isfinite(most))
    if len(rows):
        found = find_root(values, (0.0, most[rows]), args=(rows,), tolerances={"xrtol": 1e-7})
        roots[rows] = np.where(found.success, found.x, np.nan)
    return roots

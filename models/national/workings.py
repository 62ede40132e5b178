"""What the outcomes need of the solved futures. No price, cost or threshold enters it, so it is kept and used again.

It is kept in memory and stored with a run, under a digest of all that it depends on.
"""

from collections import OrderedDict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import Draws
from ..what_ifs import Workings
from .programmes import PRODUCTS, Offer
from .projection import Course, digest, entries, project, stretches
from .services import Cut
from .uptake import Served

if TYPE_CHECKING:
    from .model import National

_MOST_KEPT = 8


class Gains(NamedTuple):
    """By draw, what a programme averts, and the discounted person-years that it adds in each state."""

    infections: np.ndarray
    infants: np.ndarray
    deaths: np.ndarray
    share_while_running: np.ndarray
    uninfected: np.ndarray
    untreated: np.ndarray
    treated: np.ndarray


def gains(baseline: Course, course: Course, worth: np.ndarray, is_running: np.ndarray) -> Gains:
    """Those of one course over another. `worth` and `is_running` are by stretch."""
    fewer_infections = baseline.infections - course.infections
    return Gains(
        infections=fewer_infections.sum(axis=1),
        infants=(baseline.infants - course.infants).sum(axis=1),
        deaths=(baseline.deaths - course.deaths).sum(axis=1),
        share_while_running=(fewer_infections @ is_running) / (baseline.infections @ is_running),
        uninfected=(course.uninfected - baseline.uninfected) @ worth,
        untreated=(course.untreated - baseline.untreated) @ worth,
        treated=(course.treated - baseline.treated) @ worth,
    )


def discounts(dates: np.ndarray, rate: float, base: float) -> np.ndarray:
    """What a year in each stretch is worth, beside one at the date `base`."""
    return (1 + rate) ** (base - (dates[:-1] + dates[1:]) / 2)


def during(rows: Sequence[Offer] | Sequence[Cut], dates: np.ndarray) -> np.ndarray:
    """Whether each stretch lies between the first row's start and the last one's end."""
    return (dates[:-1] >= min(row.start for row in rows)) & (dates[:-1] < max(row.end for row in rows))


_kept: OrderedDict[str, Mapping[str, np.ndarray]] = OrderedDict()


def keep(key: str, arrays: Mapping[str, np.ndarray]) -> None:
    """Hold these workings, in place of those that have longest been unused."""
    _kept[key] = arrays
    _kept.move_to_end(key)
    if len(_kept) > _MOST_KEPT:
        _kept.popitem(last=False)


class Solved:
    """A model's programmes and cuts on some draws, in the stretches between `dates`.

    Attributes:
        first: When the first programme starts, which is the date to which all are discounted.
        worth: The discount on each stretch.
    """

    def __init__(self, model: "National", draws: Draws) -> None:
        self._programmes = list(model.offers.values())
        offers = [offer for own in self._programmes for offer in own]
        rows = [*model.cuts, *offers]
        self.dates = stretches([date for row in rows for date in (row.start, row.end)], model.chosen["horizon"])
        self.first = min(row.start for row in offers or rows)
        self.worth = discounts(self.dates, model.chosen["discount_rate"], self.first)
        self._key = self._all_that_is_solved(model, draws)
        self._arrays = _kept.get(self._key) or self._solve(model, draws)
        keep(self._key, self._arrays)

    def programmes(self) -> Iterator[tuple[Gains, Served]]:
        """What each programme gains, and whom its `entries` serve."""
        end = 0
        for number, offers in enumerate(self._programmes):
            start = end
            end += len(entries(offers, self.dates))
            served = self._arrays["served"][:, :, start:end]
            yield Gains(*self._arrays["gains"][:, number].T), Served(*served.transpose(1, 0, 2))

    @property
    def events(self) -> np.ndarray:
        """Without the cuts and with them: the infections, deaths and years on ART, by draw and stretch."""
        return np.moveaxis(self._arrays["events"], 0, 2)

    def workings(self) -> Iterator[Workings]:
        """The arrays, as a run stores them."""
        for name, values in self._arrays.items():
            dims = {f"axis_{axis}": np.arange(size) for axis, size in enumerate(values.shape[1:])}
            yield Workings(name, self._key, "", values, dims)

    def _solve(self, model: "National", draws: Draws) -> dict[str, np.ndarray]:
        uncut, baseline, *courses = project(model, draws, self.dates, self._programmes)
        arrays = {}
        if model.cuts:
            arrays["events"] = np.moveaxis(
                np.array([(each.infections, each.deaths, each.treated) for each in (uncut, baseline)]), 2, 0
            )
        if courses:
            gained = [
                gains(baseline, course, self.worth, during(offers, self.dates))
                for offers, course in zip(self._programmes, courses, strict=True)
            ]
            arrays["gains"] = np.moveaxis(np.array(gained), 2, 0)
            served = [(course.people, course.outreach, course.room) for course in courses]
            arrays["served"] = np.concatenate(served, axis=2).transpose(1, 0, 2)
        # In the layout in which they would be read back, so that sums over them round alike.
        return {name: np.ascontiguousarray(values) for name, values in arrays.items()}

    def _all_that_is_solved(self, model: "National", draws: Draws) -> str:
        names = [name for name in model.parameters if name not in model.what_if_inputs]
        names += ["msm_risk_within", *(f"{product}_risk" for product in PRODUCTS)]

        def compared(row: Offer | Cut) -> list[Any]:
            return [getattr(row, part.name) for part in fields(row) if part.compare]

        return digest(
            [draws[name].tobytes() for name in names],
            [[compared(row) for row in rows] for rows in (model.cuts, *self._programmes)],
            [list(table.rows.values()) for table in (model.regions, model.behaviour)],
            (model.inputs, self.dates, self.worth, model.step, float(model.chosen["breastfeeding_months"])),
        )

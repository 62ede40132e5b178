"""Ageing, and following the country's population."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt

from ...core.notices import fault
from .. import ModelError, Series, Tensor
from ..bands import Band, age_bands
from .groups import BANDS, FIRST_AGES

# The model closes its gap to the series at this rate, and so runs half a year behind: a year's figure is its middle's.
_CATCHING_UP = 2.0
_NEARLY_ALL_DEAD = 99  # A last band that reaches this age is as good as open.
_FILE = "series/population.csv"


class Population:
    """A study's series of people, in the model's bands."""

    def __init__(self, series: Series, period: tuple[float, float]) -> None:
        self._series = series
        bands = age_bands(series.labels["age"])
        _check_bands(bands, series.labels["age"])
        labels = {band.start: band.label for band in bands}
        self._closed = [labels[age] for age in FIRST_AGES[:-1]]
        self._oldest = [label for age, label in labels.items() if age >= FIRST_AGES[-1]]
        self._youngest = labels.get(10, labels[15])
        first, last = period
        if not series.dates.size or series.dates[0] > first or series.dates[-1] < last:
            raise ModelError(fault("national.missing_years", first=first, last=last).at(_FILE))
        _check_figures(series, needed=self._closed + self._oldest[:1])

    def adults(self, t: Tensor) -> Tensor:
        """The number of people, by sex and age: an array at a number, and a tensor at a tensor."""
        oldest = self._series(t, age=self._oldest).sum(axis=1)
        join = np.concatenate if isinstance(oldest, np.ndarray) else pt.concatenate
        thousands: Tensor = join([self._series(t, age=self._closed), oldest[:, None]], axis=1)
        return 1000 * thousands

    def children(self, t: Tensor) -> Tensor:
        """The number aged 10-14, by sex."""
        return 1000 * self._series(t, age=self._youngest)


def _check_bands(bands: Sequence[Band], labels: Sequence[str]) -> None:
    """Refuse bands that do not fit the model's. Reading the series has shown that they neither overlap nor skip."""
    starts = {band.label: band.start for band in bands}
    for label in labels:
        start = starts.get(label)
        if start is None or (10 < start < FIRST_AGES[-1] and start % 5):
            raise ModelError(fault("national.bad_age", label=label).at(_FILE))
    if missing := [f"{age}-{age + 4}" for age in FIRST_AGES if age not in starts.values()]:
        raise ModelError(fault("national.missing_ages", bands=missing).at(_FILE))
    if bands[-1].end < _NEARLY_ALL_DEAD:
        raise ModelError(fault("national.last_band_closed", label=bands[-1].label, age=bands[-1].start).at(_FILE))


def _check_figures(series: Series, needed: Sequence[str]) -> None:
    """Refuse a negative number of people, or none in a band that is `needed`."""
    ages = series.labels["age"]
    figures = series(series.dates)
    for date, sex, age in np.argwhere((figures < 0) | ((figures == 0) & np.isin(ages, needed))):
        found = fault(
            "national.empty_band",
            year=series.dates[date],
            sex=series.labels["sex"][sex],
            age=ages[age],
            is_negative=figures[date, sex, age] < 0,
        )
        raise ModelError(found.at(_FILE))


def turning_15(children: Tensor, adults: Tensor) -> Tensor:
    """The number who turn 15 in a year, by sex."""
    return (children + adults[:, 0]) / 10


def gap_closed(adults: Tensor, people: Tensor) -> Tensor:
    """The change in a year, by sex and age, that keeps the model's `people` on the series' `adults`."""
    return _CATCHING_UP * (adults - people)


def ageing_rate(people: Tensor, children: Tensor) -> Tensor:
    """The share of each band that leaves it in a year, by sex and age.

    A fifth would be right if people were spread evenly through the band, and would smear each cohort over its
    neighbours. The bands on either side say which way it tilts (Fromm's scheme, in a form that stays positive).
    """
    below: Tensor = pt.concatenate([children[:, None], people[:, :-1]], axis=1)
    # The open band says nothing of the one before it.
    above: Tensor = pt.concatenate([people[:, 1:-1], people[:, -2:]], axis=1)
    tilt = (above - below) / (below + 2 * people + above)
    is_closed = np.arange(BANDS) < BANDS - 1
    return is_closed / 5 * (1 + tilt)


def one_band_older(leaving: Tensor) -> Tensor:
    """Those who arrive in each band, from those who leave each."""
    return pt.concatenate([0 * leaving[..., :1], leaving[..., :-1]], axis=-1)

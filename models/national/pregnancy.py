"""Births, and the prevalence of HIV among pregnant women."""

import numpy as np
import pytensor.tensor as pt

from ...core.notices import fault
from .. import ModelError, Parameters, Series, Tensor
from .groups import BANDS, FIRST_AGES, WOMEN, by_sex

MOTHERS_AGES = tuple(f"{age}-{age + 4}" for age in FIRST_AGES if age < 50)

# EPP-ASM's fertility of women with HIV, over other women's. The untreated's by age is the mean of its inputs for Malawi
# and Zimbabwe. No birth is counted from 50 on.
_UNTREATED_BY_AGE = np.array([1.48, 0.93, 0.87, 0.865, *[0.74] * (BANDS - 4)])
_UNTREATED_BY_STAGE = np.array([1, 0.96, 0.85, 0.61, 0.35])
_TREATED_BY_AGE = np.array([1.09, 1.01, 0.92, 0.81, *[0.64] * (BANDS - 4)])
_FILE = "series/fertility.csv"


class Fertility:
    """A study's births for each woman-year. `is_default` says that it gave none, so that the model's own serve."""

    def __init__(self, series: Series) -> None:
        self._series = series
        self.is_default = series.is_default
        rates = np.atleast_2d(series(series.dates) if series.dates.size else series())
        for _, age in np.argwhere((rates < 0) | (rates > 1)):
            raise ModelError(fault("national.bad_fertility", age=MOTHERS_AGES[age]).at(_FILE))
        if not rates.any(axis=1).all():
            raise ModelError(fault("national.no_births").at(_FILE))

    def births(self, t: Tensor) -> Tensor:
        """Births for each woman-year, by age: an array at a number, and a tensor at a tensor."""
        rates = self._series(t)
        older = np.zeros(BANDS - len(MOTHERS_AGES))
        return np.r_[rates, older] if isinstance(rates, np.ndarray) else pt.concatenate([rates, older])


def births_by_status(
    p: Parameters, births_per_woman: Tensor, uninfected: Tensor, untreated: Tensor, treated: Tensor
) -> tuple[Tensor, Tensor]:
    """The births in a year to all women, and to women with HIV, as an antenatal census would count them."""
    off_art = by_sex(untreated)[:, WOMEN]
    on_art = by_sex(treated)[WOMEN]
    negative = by_sex(uninfected)[WOMEN]
    as_fertile = _UNTREATED_BY_AGE * (_UNTREATED_BY_STAGE[:, None] * off_art).sum(axis=0) + _TREATED_BY_AGE * on_art
    positive = p.antenatal_ratio * as_fertile
    births = births_per_woman * (negative + off_art.sum(axis=0) + on_art)
    return births.sum(), (births * positive / (negative + positive)).sum()

"""The course of HIV, in rates per year: progression, and death with ART and without.

A study gives these as Spectrum does, in seven CD4 stages. They are merged into five that keep the mean time in each and
the chance of dying there. No rate is then so fast that it needs steps shorter than a year.
"""

import numpy as np

from ...core.notices import fault
from .. import ModelError, Parameters, Series, Tensor
from ..ode import interpolate
from .groups import FIRST_AGES, SEX_OF, SEXES, by_sex

STAGES = ("500+", "350-499", "200-349", "100-199", "0-99")

TABLE = {
    "quantity": (
        "cd4_at_infection",
        "progression",
        "mortality_off_art",
        "mortality_on_art_0_6",
        "mortality_on_art_7_12",
        "mortality_on_art_later",
    ),
    "cd4": ("500+", "350-499", "250-349", "200-249", "100-199", "50-99", "0-49"),
    "sex": SEXES,
    "age": ("15-24", "25-34", "35-44", "45+"),
}
"""The labels of a study's table."""

# Spectrum's multiplier of mortality after the first year of ART, from its 2024 demonstration file for Malawi.
TREATED_MORTALITY_TREND = {2004: 2.03, 2012: 1.05, 2022: 0.9}
_MERGED = (slice(0, 1), slice(1, 2), slice(2, 4), slice(4, 5), slice(5, 7))
_ONE_STAGE_HEALTHIER = np.eye(len(STAGES))[:, [0, *range(len(STAGES) - 1)]]
_AGE_GROUP = np.minimum((FIRST_AGES - 15) // 10, 3)
_ROUNDING_OF_SHARES = 0.02
_FILE = "series/natural_history.csv"


class NaturalHistory:
    """A study's table in the model's stages and bands.

    Attributes:
        stage_at_infection: The share of new infections in each stage, by stage, risk group and age.
        progression: The rate of moving to the next stage, on the same axes.
        death_on_starting: The chance of dying in the first year of ART beyond that of later years, on the same axes.
        untreated_mortality: The rate of death where nobody is on ART, by stage, sex and age.
    """

    def __init__(self, series: Series) -> None:
        _check_table(series)
        shares, progression, mortality, first_months, next_months, later = series()[..., _AGE_GROUP]

        # For someone who enters a merged stage at its top: the years in each of its parts, and the chance of passing.
        leaving = progression + mortality
        passing = progression / leaving
        years = [
            np.cumprod([np.ones_like(passing[0]), *passing[part][:-1]], axis=0) / leaving[part] for part in _MERGED
        ]
        stay = np.array([each.sum(axis=0) for each in years])
        passed = np.array([passing[part].prod(axis=0) for part in _MERGED])

        def mean_in_stage(rates: np.ndarray) -> np.ndarray:
            weighted = [(each * rates[part]).sum(axis=0) for each, part in zip(years, _MERGED, strict=True)]
            return np.array(weighted) / stay

        merged_shares = np.array([shares[part].sum(axis=0) for part in _MERGED]) / shares.sum(axis=0)
        first_year_excess = np.maximum((first_months + next_months) / 2 - later, 0)
        self.stage_at_infection = merged_shares[:, SEX_OF]
        self.progression = (passed / stay)[:, SEX_OF]
        self.death_on_starting = -np.expm1(-mean_in_stage(first_year_excess))[:, SEX_OF]
        self.untreated_mortality = mean_in_stage(mortality)
        self._later_mortality = mean_in_stage(later)

    def mortality_off_art(self, p: Parameters, untreated: Tensor, treated: Tensor, began_in: Tensor) -> Tensor:
        """The rate of death from HIV off ART, by stage, risk group and age.

        As in Spectrum it falls with a stage's untreated share, since those who are about to die are treated first.
        `began_in` is the share of those on ART who began it in each stage, by stage and sex.
        """
        off_art = by_sex(untreated)
        untreated_share = off_art / (off_art + began_in[:, :, None] * by_sex(treated))
        return (p.progression_speed * self.untreated_mortality * untreated_share)[:, SEX_OF]

    def mortality_on_art(self, p: Parameters, t: Tensor, began_in: Tensor) -> Tensor:
        """The rate of death from HIV after the first year of ART, by risk group and age."""
        trend = interpolate(t, list(TREATED_MORTALITY_TREND), np.array(list(TREATED_MORTALITY_TREND.values())))
        return (trend * p.art_mortality * (began_in[:, :, None] * self._later_mortality).sum(axis=0))[SEX_OF]


def stage_on_stopping(started_by_stage: Tensor) -> Tensor:
    """The share in each stage of those who stop ART, by stage and risk group. It broadcasts over age.

    As in Spectrum, they are one stage healthier than when they began it.
    """
    began_in = started_by_stage / started_by_stage.sum(axis=0)
    return (_ONE_STAGE_HEALTHIER @ began_in)[:, SEX_OF, None]


def _check_table(series: Series) -> None:
    if series.dates.size:
        raise ModelError(fault("national.history_by_year").at(_FILE))
    figures = series()
    shares, progression, mortality = figures[:3]

    def refuse(code: str, is_wrong: np.ndarray, **facts: object) -> None:
        """Name the first wrong entry of an array that has the table's last axes."""
        for place in np.argwhere(is_wrong):
            dims = list(TABLE)[-is_wrong.ndim :]
            labels = {dim: TABLE[dim][at] for dim, at in zip(dims, place, strict=True)}
            raise ModelError(fault(code, **labels, **facts).at(_FILE))

    refuse("national.history_negative", figures < 0)
    refuse("national.history_shares", np.abs(shares.sum(axis=0) - 1) > _ROUNDING_OF_SHARES)
    refuse("national.history_past_last_stage", progression[-1] > 0)
    refuse("national.history_never_left", progression + mortality == 0)

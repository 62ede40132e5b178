"""Who starts ART, and whose virus is suppressed."""

import numpy as np
import pytensor.tensor as pt

from .. import Parameters, Tensor
from ..ode import interpolate, ramp
from .groups import MIDDLE_AGES, SEX_OF, by_sex

UPTAKE_YEARS = (2006, 2010, 2014, 2018, 2022, 2026)

_FIRST_ART = 2003
# Assumed: the years over which each CD4 stage above 200 came to be treated.
_OPENING = ((2015, 2018), (2013, 2016), (2008, 2012))
# Spectrum's share of starts that go by expected deaths, in its 2024 demonstration file for Malawi.
_BY_EXPECTED_DEATHS = 0.2
# Assumed: however good the services, people wait ten months on average.
_FASTEST_START = 1.2
# Assumed: the years over which antenatal care came to start women on lifelong ART, and men fell behind.
_ANTENATAL_ART = (2010, 2014)
# Assumed: the years over which dolutegravir became the usual treatment.
_DOLUTEGRAVIR = (2018, 2022)


def starting_rate(p: Parameters, t: Tensor, untreated: Tensor, mortality: np.ndarray) -> Tensor:
    """The rate of starting ART, by stage, risk group and age. Numbers on ART are targets, so it is fitted.

    As in Spectrum, a share of each sex's demand goes by the `mortality` of each stage and age, and the rest evenly.
    """
    decades_past_35 = (np.minimum(MIDDLE_AGES, 55) - 35) / 10
    early = p.early_men_uptake + (1 - p.early_men_uptake) * ramp(t, *_ANTENATAL_ART)
    of_sex: Tensor = pt.stack([1.0, early * p.men_uptake])
    uptake = ramp(t, _FIRST_ART, UPTAKE_YEARS[0]) * interpolate(t, UPTAKE_YEARS, p.art_uptake)
    opened: Tensor = pt.stack([*(ramp(t, *years) for years in _OPENING), 1.0, 1.0])
    is_eligible = opened[:, None, None]

    eligible = is_eligible * by_sex(untreated)
    mean_mortality = (mortality * eligible).sum(axis=(0, 2)) / eligible.sum(axis=(0, 2))
    urgency = 1 - _BY_EXPECTED_DEATHS + (_BY_EXPECTED_DEATHS / mean_mortality)[:, None] * mortality
    demand = uptake * (of_sex[:, None] * p.older_uptake**decades_past_35) * urgency
    return (is_eligible * _FASTEST_START * demand / (_FASTEST_START + demand))[:, SEX_OF]


def unsuppressed_on_art(p: Parameters, t: Tensor) -> Tensor:
    """The share of those on ART who have 1,000 copies/mL or more."""
    return (1 - p.suppression_on_art) * (1 - p.dolutegravir_gain * ramp(t, *_DOLUTEGRAVIR))


def infectious(p: Parameters, t: Tensor, off_art: Tensor, treated: Tensor) -> Tensor:
    """People with HIV, counted as so many untreated cases. Only those whose virus is not suppressed pass it on."""
    if "art_prevention" in p:  # A study of release 0.2.0 may give ART's effect itself.
        return off_art + (1 - p.art_prevention) * treated
    return off_art + unsuppressed_on_art(p, t) / (1 - p.suppression_off_art) * treated

"""The course of HIV, in rates per year: progression, starting ART, and death with it and without.

Progression and mortality are taken to be the same in every country. Their figures are Spectrum's, from the 2024
demonstration file for Malawi in mrc-ide/naomi. Its seven CD4 stages are merged into five that keep the mean time in
each and the chance of dying there. No rate is then so fast that it needs steps shorter than a year.
"""

import numpy as np
import pytensor.tensor as pt

from .. import Parameters, Tensor
from ..ode import interpolate, ramp
from .groups import FIRST_AGES, MIDDLE_AGES

STAGES = ("500+", "350-499", "200-349", "100-199", "0-99")

# Spectrum's ages are 15-24, 25-34, 35-44 and 45+.
_AGE_GROUP = np.minimum((FIRST_AGES - 15) // 10, 3)


def _by_age(*rows: tuple[float, ...]) -> np.ndarray:
    """From a row for each of Spectrum's ages, an array whose last axis is the model's bands."""
    return np.array(rows)[_AGE_GROUP].T


STAGE_AT_INFECTION = _by_age(
    (0.6054, 0.2076, 0.1440, 0.0371, 0.0059),
    (0.5735, 0.2186, 0.1592, 0.0420, 0.0067),
    (0.5395, 0.2290, 0.1760, 0.0478, 0.0077),
    (0.5035, 0.2383, 0.1946, 0.0547, 0.0089),
)
PROGRESSION = _by_age(
    (0.153, 0.251, 0.225, 0.294, 0),
    (0.183, 0.286, 0.255, 0.335, 0),
    (0.225, 0.333, 0.298, 0.390, 0),
    (0.286, 0.402, 0.359, 0.471, 0),
)
UNTREATED_MORTALITY = _by_age(
    (0, 0.0001, 0.0036, 0.0479, 0.427),
    (0, 0.0001, 0.0048, 0.0642, 0.547),
    (0, 0.0002, 0.0060, 0.0804, 0.673),
    (0, 0.0002, 0.0072, 0.0967, 0.810),
)

TREATED_MORTALITY = _by_age((0.0129, 0.0177), (0.0080, 0.0117), (0.0048, 0.0080), (0.0046, 0.0072))
"""By sex and age, after a year on ART that began at a CD4 count of 200-249."""
TREATED_MORTALITY_TREND = {2004: 2.03, 2012: 1.05, 2022: 0.9}

DEATH_ON_STARTING = np.array([(0.018, 0.023), (0.021, 0.025), (0.029, 0.035), (0.051, 0.061), (0.129, 0.157)])
"""By stage and sex: the chance of dying in the first year of ART, beyond that of later years, at ages 35-44."""

STAGE_OFF_ART = np.array([0.0, 0.0, 1.0, 0.0, 0.0])
"""Assumed: where people are when they stop ART, or turn 15 with HIV and without it."""

UPTAKE_YEARS = (2006, 2010, 2014, 2018, 2022, 2026)

_FIRST_ART = 2003
# Assumed: the years over which each CD4 stage above 200 came to be treated.
_OPENING = ((2015, 2018), (2013, 2016), (2008, 2012))
# Assumed: however good the services, people wait ten months on average.
_FASTEST_START = 1.2


def starting_rate(p: Parameters, t: Tensor) -> Tensor:
    """The rate of starting ART, by stage, sex and age. Numbers on ART are targets, not inputs, so it is fitted."""
    decades_past_35 = (np.minimum(MIDDLE_AGES, 55) - 35) / 10
    by_sex: Tensor = pt.stack([1.0, p.men_uptake])
    relative = by_sex[:, None] * p.older_uptake**decades_past_35
    uptake = interpolate(t, UPTAKE_YEARS, p.art_uptake) * relative
    sickest = ramp(t, _FIRST_ART, UPTAKE_YEARS[0])
    eligible: Tensor = pt.stack([*(ramp(t, *years) for years in _OPENING), sickest, sickest])
    capped = _FASTEST_START * uptake / (_FASTEST_START + uptake)
    return eligible[:, None, None] * capped


def treated_mortality(p: Parameters, t: Tensor) -> Tensor:
    """The rate of death from HIV on ART, by sex and age."""
    trend = interpolate(t, list(TREATED_MORTALITY_TREND), np.array(list(TREATED_MORTALITY_TREND.values())))
    return trend * (p.art_mortality * TREATED_MORTALITY)

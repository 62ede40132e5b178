"""How many are infected, and who.

As in EPP, incidence at 15-49 is a transmission rate times the infectious share of those ages. Mixing, paid sex and
risk by age and sex then share it out. Surveys see the total and the shares separately, which keeps a fit quick.
Infections in sex between men come on top.
"""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt

from .. import Parameters, Tensor
from ..ode import interpolate, ramp
from .groups import (
    BANDS,
    CLIENTS,
    FIRST_AGES,
    FSW,
    KEY_ROWS,
    MEN,
    MIDDLE_AGES,
    MSM,
    SEX_OF,
    WOMEN,
    by_sex,
    total_at_15_to_49,
)

type Held = Callable[[str, Tensor], Tensor]
"""Gives the value to use for a balancing term, from its name and the value that the present state implies."""

TRANSMISSION_YEARS = tuple(range(2005, 2051, 5))
SEX_RATIO_YEARS = (1995, 2005, 2015, 2025, 2035)
YOUTH_YEARS = SEX_RATIO_YEARS[1:]
RISK_AGES = {"15_19": 17.5, "20_24": 22.5, "35_39": 37.5, "45_49": 47.5, "60_64": 62.5}
"""The bands whose risk is a parameter. That of 25-29 is 1, and the others' lie between on the log scale."""

_WAVE_SD = 4.0  # Assumed.
_WAVE_YEARS = np.arange(1980.5, 2020)
_EARLY_YEAR = 1990
_EARLY_TRANSMISSION = 0.09  # Until then, beneath the first wave: the median of EPP's prior for a mature epidemic.
_AGE_GAP = 5.0  # Assumed: how much older the man is.
_AGE_GAP_SD = 7.0  # Assumed.
_SPREAD_BETWEEN_MEN = (1980, 2000)  # Assumed: the years over which its incidence rose.
# A key group's further risk levels off here, far above any that was measured, so that every draw can be solved.
_HIGHEST_RISK = 0.8


def risk_of_infection(
    p: Parameters, t: Tensor, uninfected: Tensor, infected: Tensor, infectious: Tensor, held: Held, is_what_if: bool
) -> Tensor:
    """Infections for each uninfected person-year, by risk group and age."""
    people = uninfected + infected
    rates = pt.concatenate([[_EARLY_TRANSMISSION], p.transmission])
    rate = interpolate(t, (_EARLY_YEAR, *TRANSMISSION_YEARS), rates)
    wave = first_wave(p, t)

    # Everyone's usual risk, by sex and age, and the further risk of paid sex. These are relative.
    force = rate * by_sex(infectious) / by_sex(people) + wave
    partners: Tensor = pt.stack([force[MEN] @ _partners(_AGE_GAP), force[WOMEN] @ _partners(-_AGE_GAP)])
    usual = _relative_risk(p, t) * partners
    force_by_group = rate * infectious.sum(axis=1) / people.sum(axis=1) + wave
    selling, buying = _paid_sex(p, t, usual[WOMEN], uninfected, people, force_by_group)

    # One scale makes them add up to the incidence at 15-49.
    incidence = rate * total_at_15_to_49(infectious) / total_at_15_to_49(people) + wave
    paid = selling * uninfected[FSW] + buying * uninfected[CLIENTS]
    relative = total_at_15_to_49(usual * by_sex(uninfected)) + total_at_15_to_49(paid)
    scale = incidence * total_at_15_to_49(uninfected) / relative

    still_infectious = infectious[MSM].sum() / infected[MSM].sum()
    between_men = p.msm_incidence * ramp(t, *_SPREAD_BETWEEN_MEN) * still_infectious * np.ones(BANDS)
    further: Tensor = pt.stack([scale * selling, scale * buying, between_men])
    further /= pt.sqrt(1 + (further / _HIGHEST_RISK) ** 2)

    # A what-if holds the key groups' contacts, and so their further risk follows their partners' infectious share.
    if is_what_if:
        of_partners = _infectious_share_of_partners(p, infectious, people)
        further = held("contacts", further / of_partners) * of_partners
    risk: Tensor = (held("risk_scale", scale) * usual)[SEX_OF]
    return risk[KEY_ROWS].inc(further)


def _infectious_share_of_partners(p: Parameters, infectious: Tensor, people: Tensor) -> Tensor:
    """By key group. That of men who have sex with men lies between their own share and all men's.

    Surveys count the young men who can be found, and these also have partners who are older or hidden. Were the group
    closed, each infection averted in it would avert about one more in it, and that one another, until the horizon.
    """
    share = infectious.sum(axis=1) / people.sum(axis=1)
    of_men = by_sex(infectious)[MEN].sum() / by_sex(people)[MEN].sum()
    between_men = of_men * (share[MSM] / of_men) ** p.msm_risk_within
    by_key_group: Tensor = pt.stack([share[CLIENTS], share[FSW], between_men])
    return by_key_group[:, None]


def first_wave(p: Parameters, t: Tensor) -> Tensor:
    """Incidence from the early spread among those most at risk: a bell that sums to its size.

    Household surveys began as it ended. They see its size, which is therefore kept apart from its shape.
    """

    def bell(time: Tensor) -> Tensor:
        return pt.exp(-0.5 * ((time - p.first_wave_peak) / _WAVE_SD) ** 2)

    return p.first_wave_size / bell(_WAVE_YEARS).sum() * bell(t)


def _paid_sex(
    p: Parameters, t: Tensor, of_women: Tensor, uninfected: Tensor, people: Tensor, force: Tensor
) -> tuple[Tensor, Tensor]:
    """The further risks of sex workers and of clients, by age, on the scale of the usual risk `of_women`.

    A study that gives release 0.2.0's `paid_sex_risk` or `client_risk` keeps that release's risk for each contact.
    """
    from_clients = interpolate(t, SEX_RATIO_YEARS, p.women_risk) * force[CLIENTS]
    if "paid_sex_risk" in p:
        selling = p.paid_sex_risk * from_clients * np.ones(BANDS)
    else:
        selling = (p.fsw_risk * (1 + p.fsw_place_excess) - 1) * of_women
    if "client_risk" in p:
        contacts = (selling * people[FSW]).sum() / from_clients
        buying = p.client_risk * contacts / people[CLIENTS].sum() * force[FSW]
    else:
        buying = p.client_infections * ((of_women + selling) * uninfected[FSW]).sum() / uninfected[CLIENTS].sum()
    return selling, buying * np.ones(BANDS)


def _partners(gap: float) -> np.ndarray:
    """A column for each age, of the shares of its partners by their age."""
    weights = np.exp(-0.5 * ((MIDDLE_AGES[:, None] - MIDDLE_AGES - gap) / _AGE_GAP_SD) ** 2)
    return weights / weights.sum(axis=0)


def _relative_risk(p: Parameters, t: Tensor) -> Tensor:
    """By sex and age, beside men of 25-29. That of women, and that of the under-25s, change with the decade."""
    youth: Tensor = pt.stack(
        [interpolate(t, SEX_RATIO_YEARS, pt.concatenate([np.ones(1), p.youth_risk[sex]])) for sex in (WOMEN, MEN)]
    )
    by_age = pt.exp(pt.log(p.age_risk) @ _between_risk_ages()) * (1 + (FIRST_AGES < 25) * (youth[:, None] - 1))
    of_sex: Tensor = pt.stack([interpolate(t, SEX_RATIO_YEARS, p.women_risk), 1.0])
    return of_sex[:, None] * by_age


def _between_risk_ages() -> np.ndarray:
    """The weights that carry the log of risk from the bands in `RISK_AGES` to every band."""
    knots = np.sort([*RISK_AGES.values(), 27.5])
    return np.array([np.interp(MIDDLE_AGES, knots, knots == age) for age in RISK_AGES.values()])

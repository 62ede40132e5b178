"""How many are infected, and who.

As in EPP, incidence at 15-49 is a transmission rate times the infectious share of those ages. Mixing, paid sex and
risk by age and sex then share it out. Surveys see the total and the shares separately, which keeps a fit quick.
"""

import numpy as np
import pytensor.tensor as pt

from .. import Parameters, Tensor
from ..ode import interpolate, ramp
from .groups import FIRST_AGES, IS_15_TO_49, KEY, MEN, MIDDLE_AGES, WOMEN

TRANSMISSION_YEARS = tuple(range(2005, 2051, 5))
SEX_RATIO_YEARS = (1995, 2005, 2015, 2025, 2035)
YOUTH_YEARS = SEX_RATIO_YEARS[1:]
RISK_AGES = {"15_19": 17.5, "20_24": 22.5, "35_39": 37.5, "45_49": 47.5, "60_64": 62.5}
"""The bands whose risk is a parameter. That of 25-29 is 1, and the others' lie between on the log scale."""

_WAVE_SD = 4.0  # Assumed.
_WAVE_FADES = (2000, 2005)  # Assumed.
_EARLY_TRANSMISSION = 0.09  # Until the wave fades, beneath it: the median of EPP's prior for a mature epidemic.
_AGE_GAP = 5.0  # Assumed: how much older the man is.
_AGE_GAP_SD = 7.0  # Assumed.


def _partners(gap: float) -> np.ndarray:
    """A column for each age, of the shares of its partners by their age."""
    weights = np.exp(-0.5 * ((MIDDLE_AGES[:, None] - MIDDLE_AGES - gap) / _AGE_GAP_SD) ** 2)
    return weights / weights.sum(axis=0)


def _between_risk_ages() -> np.ndarray:
    """The weights that carry the log of risk from the bands in `RISK_AGES` to every band."""
    knots = np.sort([*RISK_AGES.values(), 27.5])
    return np.array([np.interp(MIDDLE_AGES, knots, knots == age) for age in RISK_AGES.values()])


def first_wave(p: Parameters, t: Tensor) -> Tensor:
    """Incidence from the early spread among those most at risk: a bell that is faded out, and sums to its size.

    Household surveys began as it ended. They see its size, which is therefore kept apart from its shape.
    """

    def shape(time: Tensor) -> Tensor:
        return pt.exp(-0.5 * ((time - p.first_wave_peak) / _WAVE_SD) ** 2) * (1 - ramp(time, *_WAVE_FADES))

    return p.first_wave_size / shape(np.arange(1980.5, _WAVE_FADES[1])).sum() * shape(t)


def exposure(p: Parameters, t: Tensor, infectious: Tensor, people: Tensor) -> tuple[Tensor, Tensor]:
    """Each cell's risk of infection, up to one factor; and the incidence at 15-49 that sets that factor."""
    rates = pt.concatenate([[_EARLY_TRANSMISSION], p.transmission])
    rate = interpolate(t, (_WAVE_FADES[0], *TRANSMISSION_YEARS), rates)
    wave = first_wave(p, t)

    def force(cases: Tensor, among: Tensor) -> Tensor:
        """The force of infection from partners of whom `cases` out of `among` are infectious."""
        return rate * cases / among + wave

    cases = infectious.sum(axis=0)
    everyone = people.sum(axis=0)
    by_age = force(cases, everyone)
    partners: Tensor = pt.stack([by_age[MEN] @ _partners(_AGE_GAP), by_age[WOMEN] @ _partners(-_AGE_GAP)])
    unpaid = _relative_risk_by_age(p, t) * partners

    key_people = people[KEY].sum(axis=1)
    of_key = force(infectious[KEY].sum(axis=1), key_people)
    # Sex workers and clients have the same paid contacts between them.
    per_client = p.client_risk * key_people[WOMEN] / key_people[MEN]
    paid: Tensor = p.paid_sex_risk * pt.stack([of_key[MEN], per_client * of_key[WOMEN]])

    by_sex: Tensor = pt.stack([interpolate(t, SEX_RATIO_YEARS, p.women_risk), 1.0])
    risk = by_sex[:, None] * pt.stack([unpaid, unpaid + paid[:, None]])
    return risk, force(total_at_15_to_49(cases), total_at_15_to_49(everyone))


def _relative_risk_by_age(p: Parameters, t: Tensor) -> Tensor:
    """By sex and age, beside 25-29. That of the under-25s changes with the decade."""
    youth: Tensor = pt.stack(
        [interpolate(t, SEX_RATIO_YEARS, pt.concatenate([np.ones(1), p.youth_risk[sex]])) for sex in (WOMEN, MEN)]
    )
    usual = pt.exp(pt.log(p.age_risk) @ _between_risk_ages())
    return usual * (1 + (FIRST_AGES < 25) * (youth[:, None] - 1))


def total_at_15_to_49(by_age: Tensor) -> Tensor:
    """The sum over those bands, and over every other axis."""
    return (by_age.sum(axis=tuple(range(by_age.ndim - 1))) * IS_15_TO_49).sum()

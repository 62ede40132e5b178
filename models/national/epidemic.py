"""The equations: how each compartment changes in a year."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from .. import Parameters, Tensor
from ..ode import Named, ramp
from .demography import Population, ageing_rate, key_shares, one_band_older, turnover
from .groups import BANDS, REST, SHAPE, WOMEN
from .natural_history import (
    DEATH_ON_STARTING,
    PROGRESSION,
    STAGE_AT_INFECTION,
    STAGE_OFF_ART,
    UNTREATED_MORTALITY,
    starting_rate,
    treated_mortality,
)
from .transmission import exposure, total_at_15_to_49

COMPARTMENTS = ("uninfected", "untreated", "treated", "mothers")

# So that shares of people with HIV exist from the start. The first wave, not this, starts the epidemic.
_SEED = 1e-5
# `mothers` hands women's untreated prevalence down a chain of this many links, which takes 15 years on average.
_LINKS = 12
_CHILDREN_ON_ART = (2005, 2020)
_ENTRY = np.zeros(SHAPE)
_ENTRY[REST, :, 0] = 1


@dataclass(frozen=True)
class Year:
    """What happens in a year at the present rates. `infections` and `deaths`, from HIV, are by risk, sex and age.

    `risk_scale` and `net_growth` hold the epidemic to its fitted incidence and to the country's population.
    """

    change: Mapping[str, Tensor]
    infections: Tensor
    deaths: Tensor
    risk_scale: Tensor
    net_growth: Tensor


def initial_state(p: Parameters, people: Tensor) -> dict[str, Tensor]:
    """The compartments in the first year, from the number of people by sex and age."""
    shares = key_shares(p)
    everyone = pt.stack([1 - shares, shares]) * people
    return {
        "uninfected": (1 - _SEED) * everyone,
        "untreated": _SEED * STAGE_AT_INFECTION[:, None, None] * everyone,
        "treated": np.zeros(SHAPE),
        "mothers": np.zeros(_LINKS),
    }


def one_year(
    p: Parameters,
    t: Tensor,
    y: Named | Mapping[str, Tensor],
    population: Population,
    protection: Tensor = 0.0,
    baseline: Year | None = None,
) -> Year:
    """The rates at the time `t`, in the state `y`. `protection` is the share of each cell's infections that PrEP stops.

    There are two balancing terms. One holds incidence at 15-49 to the fitted trend, and one holds the population to its
    series. A scenario reuses those of its `baseline`. If they were worked out again, they would add back the infections
    and deaths that PrEP had prevented.
    """
    uninfected, untreated, treated, mothers = (y[name] for name in COMPARTMENTS)
    off_art = untreated.sum(axis=0)
    infected = off_art + treated
    people = uninfected + infected

    # Infection.
    infectious = off_art + (1 - p.art_prevention) * treated
    risk, incidence = exposure(p, t, infectious, people)
    exposed = risk * uninfected
    if baseline:
        risk_scale = baseline.risk_scale
    else:
        risk_scale = incidence * total_at_15_to_49(uninfected) / total_at_15_to_49(exposed)
    infections = risk_scale * (1 - protection) * exposed

    # Progression, ART and death from HIV.
    progressing = (p.progression_speed * PROGRESSION)[:, None, None] * untreated
    dying_untreated = (p.progression_speed * UNTREATED_MORTALITY)[:, None, None] * untreated
    starting = starting_rate(p, t)[:, None] * untreated
    dying_on_starting = (DEATH_ON_STARTING[:, None, :, None] * starting).sum(axis=0)
    dying_treated = dying_on_starting + treated_mortality(p, t) * treated
    stopping = p.art_dropout * treated
    deaths = dying_untreated.sum(axis=0) + dying_treated

    # Those who turn 15, of whom some were born with HIV.
    survival = 1 + (p.child_art_gain - 1) * ramp(t, *_CHILDREN_ON_ART)
    born_with_hiv = p.born_with_hiv * survival * mothers[-1]
    entering = population.turning_15(t)
    children = population.children(t)
    entrants = _ENTRY * entering[:, None]
    entrants_treated = entrants * (born_with_hiv * total_at_15_to_49(treated) / total_at_15_to_49(infected))

    # Ageing, other deaths and migration.
    negative = uninfected.sum(axis=0)
    positive = infected.sum(axis=0)
    ageing_negative = ageing_rate(negative, (1 - born_with_hiv) * children)
    ageing_positive = ageing_rate(positive, born_with_hiv * children)
    if baseline:
        net_growth = baseline.net_growth
    else:
        # Other deaths and migration are whatever keeps the population on its series.
        ageing = ageing_negative * negative + ageing_positive * positive
        entering_by_age = (np.arange(BANDS) == 0) * entering[:, None]
        explained = entering_by_age + one_band_older(ageing) - ageing - deaths.sum(axis=0)
        net_growth = (population.gap_closed(t, negative + positive) - explained) / (negative + positive)

    def demographic(some: Tensor, ageing: Tensor) -> Tensor:
        """The change in a compartment that has nothing to do with HIV."""
        return one_band_older(ageing * some) + (net_growth - ageing) * some + turnover(p, some)

    # Those who arrive in each untreated stage: newly infected, from the stage before, off ART, or aged 15.
    arriving = (
        STAGE_AT_INFECTION[:, None, None] * infections
        + pt.concatenate([0 * progressing[:1], progressing[:-1]])
        + STAGE_OFF_ART[:, None, None, None] * (stopping + born_with_hiv * entrants - entrants_treated)
    )
    untreated_women = total_at_15_to_49(off_art[:, WOMEN]) / total_at_15_to_49(people[:, WOMEN])
    change = {
        "uninfected": demographic(uninfected, ageing_negative) + (1 - born_with_hiv) * entrants - infections,
        "untreated": demographic(untreated, ageing_positive) + arriving - progressing - dying_untreated - starting,
        "treated": demographic(treated, ageing_positive)
        + entrants_treated
        + starting.sum(axis=0)
        - stopping
        - dying_treated,
        "mothers": _LINKS / 15 * (pt.concatenate([untreated_women[None], mothers[:-1]]) - mothers),
    }
    return Year(change, infections, deaths, risk_scale, net_growth)

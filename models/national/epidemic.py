"""The equations: how each compartment changes in a year."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from .. import Parameters, Tensor
from ..ode import Named, ramp
from .demography import Population, ageing_rate, gap_closed, one_band_older, turning_15
from .groups import BANDS, KEY_GROUPS, OTHER_ROWS, SEX_OF, SEXES, SHAPE, WOMEN, by_sex, total_at_15_to_49
from .key_groups import joining_rates, risk_shares, turnover
from .natural_history import STAGES, NaturalHistory, stage_on_stopping
from .pregnancy import Fertility
from .transmission import Held, risk_of_infection
from .treatment import infectious, starting_rate

COMPARTMENTS = ("uninfected", "untreated", "treated", "started_by_stage", "mothers")
"""The first three hold everyone. The others are ledgers: of the stage in which those on ART began it, by sex, and of
women's past prevalence."""

BALANCING_TERMS = {"risk_scale": (), "contacts": (len(KEY_GROUPS), BANDS), "net_growth": (len(SEXES), BANDS)}
"""With their shapes. They hold incidence at 15-49 to its fitted trend, the key groups to their fitted risks, and the
population to its series. A what-if reuses those of its baseline. If they were worked out again, they would add back the
infections and deaths that it had prevented."""

# So that shares of people with HIV exist from the start. The first wave, not this, starts the epidemic.
_SEED = 1e-5
# `mothers` hands women's untreated prevalence down a chain of this many links, which takes 15 years on average.
_LINKS = 12
_CHILDREN_ON_ART = (2005, 2020)
_STAGE_AT_15 = np.array([0.0, 0.0, 1.0, 0.0, 0.0])  # Assumed, of those who were born with HIV and are not on ART.
_ENTRY = np.zeros(SHAPE)
_ENTRY[OTHER_ROWS, 0] = 1


@dataclass(frozen=True)
class Inputs:
    """What a study gives the equations, beside their parameters."""

    population: Population
    fertility: Fertility
    natural_history: NaturalHistory


@dataclass(frozen=True)
class Year:
    """What happens in a year at the present rates.

    Attributes:
        change: Of each compartment.
        risk: Infections for each uninfected person-year, before any protection, by risk group and age.
        infections: By risk group and age.
        deaths: From HIV, by risk group and age.
        starts: Of ART, by risk group and age.
        balance: The value that was used for each of `BALANCING_TERMS`.
    """

    change: Mapping[str, Tensor]
    risk: Tensor
    infections: Tensor
    deaths: Tensor
    starts: Tensor
    balance: Mapping[str, Tensor]


def initial_state(p: Parameters, t: float, inputs: Inputs) -> dict[str, Tensor]:
    """The compartments at the time `t`, before the epidemic."""
    everyone = risk_shares(p) * inputs.population.adults(t)[SEX_OF]
    return {
        "uninfected": (1 - _SEED) * everyone,
        "untreated": _SEED * everyone / len(STAGES) * np.ones((len(STAGES), 1, 1)),
        "treated": np.zeros(SHAPE),
        "started_by_stage": np.full((len(STAGES), len(SEXES)), _SEED),
        "mothers": np.zeros(_LINKS),
    }


def one_year(
    p: Parameters,
    t: Tensor,
    y: Named | Mapping[str, Tensor],
    inputs: Inputs,
    protection: Tensor = 0.0,
    held: Held | None = None,
    starts: Callable[[Tensor], Tensor] | None = None,
) -> Year:
    """The rates at the time `t`, in the state `y`. The last three arguments are a what-if's.

    `protection` is the share of each cell's infections that are stopped, and below 0 adds some. `held` gives the
    baseline's balancing terms. `starts` gives a factor on each cell's starts of ART, from their number without it.
    """
    uninfected, untreated, treated, started_by_stage, mothers = (y[name] for name in COMPARTMENTS)
    history = inputs.natural_history
    off_art = untreated.sum(axis=0)
    infected = off_art + treated
    balance = {}

    def balanced(name: str, own: Tensor) -> Tensor:
        balance[name] = held(name, own) if held else own
        return balance[name]

    # Infection.
    cases = infectious(p, t, off_art, treated)
    risk = risk_of_infection(p, t, uninfected, infected, cases, balanced, is_what_if=held is not None)
    infections = (1 - protection) * risk * uninfected

    # Progression, ART and death from HIV.
    progressing = (p.progression_speed * history.progression) * untreated
    starting = starting_rate(p, t, untreated, history.untreated_mortality) * untreated
    if starts:
        starting = starts(starting.sum(axis=0)) * starting
    stopping = p.art_dropout * treated
    began_in = started_by_stage / started_by_stage.sum(axis=0)
    dying_untreated = history.mortality_off_art(p, untreated, treated, began_in) * untreated
    dying_on_starting = (history.death_on_starting * starting).sum(axis=0)
    dying_treated = dying_on_starting + history.mortality_on_art(p, t, began_in) * treated
    deaths = dying_untreated.sum(axis=0) + dying_treated

    # Those who turn 15, of whom some were born with HIV.
    survival = 1 + (p.child_art_gain - 1) * ramp(t, *_CHILDREN_ON_ART)
    born_with_hiv = p.born_with_hiv * survival * mothers[-1]
    adults = inputs.population.adults(t)
    children = inputs.population.children(t)
    entering = turning_15(children, adults)
    entrants = _ENTRY * entering[SEX_OF, None]
    entrants_treated = entrants * (born_with_hiv * total_at_15_to_49(treated) / total_at_15_to_49(infected))

    # Ageing. Other deaths and migration are whatever keeps the population on its series.
    negative = by_sex(uninfected)
    positive = by_sex(infected)
    people = negative + positive
    ageing_negative = ageing_rate(negative, (1 - born_with_hiv) * children)
    ageing_positive = ageing_rate(positive, born_with_hiv * children)
    ageing = ageing_negative * negative + ageing_positive * positive
    explained = (np.arange(BANDS) == 0) * entering[:, None] + one_band_older(ageing) - ageing - by_sex(deaths)
    net_growth = balanced("net_growth", (gap_closed(adults, people) - explained) / people)
    joining_negative, joining_positive = joining_rates(p, uninfected, infected)

    def demographic(some: Tensor, has_hiv: bool) -> Tensor:
        """The change in a compartment from ageing, other deaths, migration and the key groups' turnover."""
        ageing = ageing_positive if has_hiv else ageing_negative
        moving = turnover(p, some, joining_positive if has_hiv else joining_negative)
        return one_band_older(ageing[SEX_OF] * some) + (net_growth - ageing)[SEX_OF] * some + moving

    # Those who arrive in each untreated stage: newly infected, from the stage before, off ART, or aged 15.
    arriving = (
        history.stage_at_infection * infections
        + pt.concatenate([0 * progressing[:1], progressing[:-1]])
        + stage_on_stopping(started_by_stage) * stopping
        + _STAGE_AT_15[:, None, None] * (born_with_hiv * entrants - entrants_treated)
    )
    all_starts = starting.sum(axis=0)
    untreated_women = total_at_15_to_49(by_sex(off_art)[WOMEN]) / total_at_15_to_49(people[WOMEN])
    change = {
        "uninfected": demographic(uninfected, has_hiv=False) + (1 - born_with_hiv) * entrants - infections,
        "untreated": demographic(untreated, has_hiv=True) + arriving - progressing - dying_untreated - starting,
        "treated": demographic(treated, has_hiv=True) + entrants_treated + all_starts - stopping - dying_treated,
        "started_by_stage": by_sex(starting).sum(axis=-1) - p.art_dropout * started_by_stage,
        "mothers": _LINKS / 15 * (pt.concatenate([untreated_women[None], mothers[:-1]]) - mothers),
    }
    return Year(change, risk, infections, deaths, all_starts, balance)

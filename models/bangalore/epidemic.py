"""Every flow but infection: entry, turnover and other deaths; progression; testing, care and ART; and PrEP.

The comments give the paper's symbols.
"""

from collections.abc import Iterator

import numpy as np
import pytensor.tensor as pt

from .. import Parameters, Tensor
from ..ode import Flow, Named, ramp
from .groups import (
    AIDS,
    CD4_200_TO_350,
    CD4_OVER_500,
    CD4_UNDER_200,
    CURRENT,
    DROPPED_OUT,
    FEMALE,
    FORMER,
    FSW,
    GROUPS,
    HIGH_CONDOM,
    HIGH_RISK_MSM,
    IN_CARE,
    LOW_CONDOM,
    LOW_RISK,
    MSM_AND_FSW,
    MSM_NAMES,
    NEVER_TESTED,
    ON_ART,
    ON_PREP,
    PANTHI,
    STAGES,
    TESTABLE,
)
from .transmission import START, commercial_demand, high_condom_share, infection, panthi_acts_needed

_CENSUS = 2011
# Balancing can ask for more panthis than the city has men. This cap lies outside the window on MSM group sizes.
_MOST_PANTHIS_PER_HIGH_RISK_MSM = 9
# The groups that share a row of the parameter table repeat here.
_CURRENT_ROWS = (*MSM_NAMES, "fsw", "fsw", "clients")
_BY_SEX = np.array([~FEMALE, FEMALE], dtype=np.float64)

STAGE_DURATIONS = (
    "duration_acute",
    "duration_to_cd4_500",
    "duration_cd4_500_to_350",
    "duration_cd4_350_to_200",
    "duration_cd4_200_to_pre_aids",
    "duration_pre_aids",
    "duration_aids",
)
_ART_BEGINS = 2004
_ART_WIDENS = 2011


def all_flows(p: Parameters, t: Tensor, y: Named) -> Iterator[Flow]:
    yield from turnover(p, t, y)
    yield from progression(p, y)
    yield from care(p, t, y)
    yield from prep(p, y)
    yield from infection(p, t, y)


def initial_state(p: Parameters) -> dict[str, Tensor]:
    """The city in 1986, with HIV seeded in the high-risk groups."""
    people = _by_testing(p, sizes_without_hiv(p))
    groups = len(GROUPS)
    seed = pt.zeros(groups)[CURRENT].set(p.vector(f"seed_prevalence_{name}" for name in _CURRENT_ROWS))
    return {
        "negative": pt.zeros((3, groups))[:ON_PREP].set((1 - seed) * people),
        "positive": pt.zeros((STAGES, 5, groups))[CD4_OVER_500, : TESTABLE + 1].set(seed * people),
    }


def sizes_without_hiv(p: Parameters) -> Tensor:
    """Each group in 1986, at the shares that turnover and growth would keep constant."""
    high_risk_msm, _, panthis = _msm_in_2011(p)
    msm = pt.concatenate([[panthis], high_risk_msm])
    _, acts_of_clients = commercial_demand(p, msm, p.population_fsw_2011)
    clients = acts_of_clients / p.commercial_acts_clients
    fsw = p.population_fsw_2011 * pt.stack([1 - p.condom_use_1986, p.condom_use_1986])
    current = pt.concatenate([msm, fsw, [clients]])
    former = current * _exit_rates(p) / (p.population_growth_rate + _death_rates(p)[FORMER])
    ever: Tensor = pt.concatenate([current, former])
    adults = p.population_2011 * p.adult_share * pt.stack([1 - p.female_share, p.female_share])
    sizes: Tensor = pt.concatenate([ever, adults - _BY_SEX[:, : FORMER.stop] @ ever])
    return sizes * pt.exp(p.population_growth_rate * (START - _CENSUS))


def _msm_in_2011(p: Parameters) -> tuple[Tensor, Tensor, Tensor]:
    """The two high-risk groups' sizes; the panthis that would balance them; and the panthis that the model holds."""
    high_risk = p.vector(["population_kothi_hijra_2011", "population_double_decker_2011"])
    balancing = panthi_acts_needed(p, high_risk) / p.male_partners_panthi_bisexual
    return high_risk, balancing, pt.minimum(balancing, _MOST_PANTHIS_PER_HIGH_RISK_MSM * high_risk.sum())


def uncapped_msm(p: Parameters, size: Tensor) -> Tensor:
    """All MSM as balancing alone would have it, so that a window on their shares also sees what the cap hides."""
    _, balancing, held = _msm_in_2011(p)
    return size[HIGH_RISK_MSM].sum() + size[PANTHI] * (balancing / held)


def turnover(p: Parameters, t: Tensor, y: Named) -> Iterator[Flow]:
    """Death from other causes, leaving and joining the high-risk groups, and new adults."""
    death = _death_rates(p)
    leaving = _exit_rates(p)
    growth = p.population_growth_rate
    yield Flow("negative", None, death)
    yield Flow("positive", None, death)

    yield Flow(y.negative[:ON_PREP, CURRENT], y.negative[:ON_PREP, FORMER], leaving)
    yield Flow(y.negative[ON_PREP, CURRENT], y.negative[TESTABLE, FORMER], leaving)
    yield Flow(y.positive[..., CURRENT], y.positive[..., FORMER], leaving)

    # Chi: sex workers move to the high-condom group as fast as its share rises.
    high = high_condom_share(p, t)
    for people in (y.negative, y.positive):
        yield Flow(people[..., LOW_CONDOM], people[..., HIGH_CONDOM], high.slope / (1 - high.level))

    # Eta and sigma: HIV-negative low-risk people are recruited at the rates that keep every share constant without HIV.
    baseline = sizes_without_hiv(p)
    needed = baseline[CURRENT] * (growth + death[CURRENT] + leaving)
    recruitment = (_BY_SEX[:, CURRENT] @ needed) / baseline[LOW_RISK]
    yield Flow(y.negative[:, LOW_RISK], None, recruitment)
    pool = (y.negative[:, LOW_RISK].sum(axis=0) / baseline[LOW_RISK])[FEMALE[CURRENT].astype(int)]
    new_fsw = needed[FSW].sum() * pt.stack([1 - high.level, high.level])
    recruits = pool * needed[FSW].set(new_fsw)

    # New adults arrive as they would without HIV, so nobody replaces those who die of AIDS.
    arrivals = baseline[LOW_RISK] * (growth + death[LOW_RISK] + recruitment) * pt.exp(growth * (t - START))
    yield Flow(None, y.negative[:ON_PREP], _by_testing(p, pt.concatenate([recruits, np.zeros(6), arrivals])))


def _death_rates(p: Parameters) -> Tensor:
    """Mu: the rate of death from other causes, by group."""
    current = ["current_high_risk_except_kothi_hijra"] * 6
    current[1] = "current_kothi_hijra"
    rows = [*current, *(f"former_{name}" for name in _CURRENT_ROWS), "low_risk", "low_risk"]
    return p.vector(f"death_rate_{row}" for row in rows)


def _exit_rates(p: Parameters) -> Tensor:
    """Psi: the rate of leaving each current high-risk group."""
    return p.vector(f"exit_rate_{name}" for name in _CURRENT_ROWS)


def _by_testing(p: Parameters, people: Tensor) -> Tensor:
    """People by group, split into those whom testing never reaches (the paper's p) and the rest."""
    rows = ["fsw_msm"] * 5 + ["clients_low_risk"]
    never = p.vector(f"never_tested_{row}" for row in [*rows, *rows, rows[-1], rows[-1]])
    return pt.stack([never * people, (1 - never) * people])


def progression(p: Parameters, y: Named) -> Iterator[Flow]:
    """Gamma: from each stage of infection to the next, and from AIDS to death. ART slows it by delta."""
    pace = pt.ones(5)[ON_ART].set(p.art_progression_factor)
    rates = (pace / p.vector(STAGE_DURATIONS)[:, None])[..., None]
    yield Flow(y.positive[:AIDS], y.positive[1:], rates[:AIDS])
    yield Flow(y.positive[AIDS], None, rates[AIDS])


def care(p: Parameters, t: Tensor, y: Named) -> Iterator[Flow]:
    """Testing and linkage to care, starting ART, and dropping out of either."""
    # Epsilon and omega.
    early = p.linkage_to_care_ratio_2004
    linked = p.linkage_to_care_max * (early + (1 - early) * ramp(t, _ART_BEGINS, _ART_WIDENS))
    yield Flow(y.positive[:, TESTABLE], y.positive[:, IN_CARE], linked * _testing_rates(p, t))
    yield Flow(y.positive[:, IN_CARE], y.positive[:, TESTABLE], p.pre_art_dropout_ratio * p.art_dropout_rate)

    # a_2: those in care start ART once their stage is eligible.
    stage = np.arange(STAGES)
    eligible_from = np.select([stage >= CD4_UNDER_200, stage == CD4_200_TO_350], [_ART_BEGINS, _ART_WIDENS], np.inf)
    eligible = (t >= eligible_from) | (t >= p.art_for_all_from)
    yield Flow(y.positive[:, IN_CARE], y.positive[:, ON_ART], (p.art_start_rate_eligible_in_care * eligible)[:, None])

    # a_1: symptoms bring those who are not in care to ART.
    in_aids = p.art_start_rate_symptoms_aids
    in_pre_aids = in_aids * p.art_start_ratio_pre_aids_to_aids
    under_200 = in_pre_aids * p.art_start_ratio_cd4_200_to_pre_aids
    symptoms = pt.stack([under_200, in_pre_aids, in_aids]) * (t >= _ART_BEGINS)
    late = y.positive[CD4_UNDER_200:]
    for state in (NEVER_TESTED, TESTABLE, DROPPED_OUT):
        yield Flow(late[:, state], late[:, ON_ART], symptoms[:, None])

    yield Flow(y.positive[:, ON_ART], y.positive[:, DROPPED_OUT], p.art_dropout_rate)


def _testing_rates(p: Parameters, t: Tensor) -> Tensor:
    """Tau, by group: it rises in a straight line to its surveyed level, and stays there."""

    def rising(level: Tensor, year: float, slope: Tensor) -> Tensor:
        return pt.clip(level + slope * (t - year), 0, level)

    msm = rising(p.testing_max_msm, 2009, p.testing_slope_fsw_msm)
    fsw = rising(p.testing_max_fsw, 2011, p.testing_slope_fsw_msm)
    others = rising(p.testing_max_others, 2007, p.testing_slope_others)
    return pt.stack([msm] * 3 + [fsw] * 2 + [others] * 9)


def prep(p: Parameters, y: Named) -> Iterator[Flow]:
    """Starting and stopping PrEP.

    `prep_start_rate` is the paper's tau times r: testing has stopped rising by the time that PrEP begins.
    """
    yield Flow(y.negative[TESTABLE, MSM_AND_FSW], y.negative[ON_PREP, MSM_AND_FSW], p.prep_start_rate)
    yield Flow(y.negative[ON_PREP], y.negative[TESTABLE], p.prep_dropout_rate)

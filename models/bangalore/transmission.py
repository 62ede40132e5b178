"""The force of infection, lambda, by each of three routes. The paper prints the first; the others follow its prose.

It rests on who has sex with whom, balanced so that both sides count the same acts, and on condom use through time. For
that the paper gives levels and slopes but not the curve, so its shape is our assumption. `size` is always by group.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from .. import Parameters, Tensor
from ..ode import Flow, Named
from .groups import (
    ACUTE,
    CD4_OVER_500,
    CLIENTS,
    CURRENT,
    FEMALE,
    FSW,
    GROUPS,
    HIGH_RISK_MSM,
    MSM,
    MSM_NAMES,
    OFF_ART,
    ON_ART,
    PANTHI,
    PRE_AIDS,
    group_sizes,
)

START = 1986
_MSM_SURVEY = 2007
_FSW_SURVEY = 2011

# MSM take at most this share of sex workers' acts, so that clients never number less than none.
_MOST_COMMERCIAL_ACTS_BY_MSM = 0.95

_IS_CURRENT = np.arange(len(GROUPS)) < CURRENT.stop
# Regular partnerships pair these classes: high-risk men, low-risk men, high-risk women, low-risk women.
PARTNER_CLASSES = np.array(
    [sex & risk for sex in (~FEMALE, FEMALE) for risk in (_IS_CURRENT, ~_IS_CURRENT)], dtype=float
)

ROUTES = ("between_men", "commercial", "regular")
_BUYERS = [*range(MSM.stop), CLIENTS]

# The force on each group, given the share of its usual condom use that it keeps.
type Force = Callable[[Tensor | float], Tensor]


def infection(p: Parameters, t: Tensor, y: Named) -> Iterator[Flow]:
    """New infections by all three routes, less any that a scenario closes."""
    size = group_sizes(y)
    infectious = _infectious_people(y)
    load = _infectiousness(p) @ infectious
    forces = [_between_men(p, t, size, load), _commercial(p, t, size, load), _regular(p, size, infectious)]
    is_open = 1 - p.routes_closed * ((t >= p.closed_from) & (t < p.closed_until))

    def total(kept: Tensor | float) -> Tensor:
        return pt.add(*(is_open[route] * force(kept) for route, force in enumerate(forces)))

    off_prep = total(np.float64(1))
    on_prep = total(1 - p.condom_migration) * (1 - p.prep_adherence * p.prep_efficacy)
    # Those infected on PrEP are in the third state of both compartments: they pass straight into care.
    yield Flow("negative", y.positive[ACUTE, :3], pt.stack([off_prep, off_prep, on_prep]), name="infection")


def _infectious_people(y: Named) -> Tensor:
    """By group: the acute, the chronic, those in pre-AIDS, and those on ART. Untreated AIDS ends sexual activity."""
    untreated = y.positive[:, OFF_ART].sum(axis=1)
    chronic = untreated[CD4_OVER_500:PRE_AIDS].sum(axis=0)
    return pt.stack([untreated[ACUTE], chronic, untreated[PRE_AIDS], y.positive[:, ON_ART].sum(axis=0)])


def _infectiousness(p: Parameters) -> Tensor:
    """The infectiousness of each kind of infectious person, beside that of the chronic stage."""
    return pt.stack([p.infectiousness_acute, 1.0, p.infectiousness_pre_aids, 1 - p.art_efficacy])


def _between_men(p: Parameters, t: Tensor, size: Tensor, load: Tensor) -> Force:
    """The force from sex between men. `load` is each group's infected, weighted by how infectious they are."""
    insertive, receptive = acts_between_men(p, size)

    def of_partners(acts: Tensor) -> Tensor:
        """Rho: a partner is from each group in proportion to the acts that it offers."""
        return (acts * load[MSM]).sum() / (acts * size[MSM]).sum()

    exposure = insertive * p.insertive_relative_risk_anal * of_partners(receptive) + receptive * of_partners(insertive)
    unprotected = pt.zeros(len(GROUPS))[MSM].set(p.transmission_per_act_receptive_anal * exposure)
    protection = p.condom_efficacy_anal * condom_use_between_men(p, t)
    return lambda kept: unprotected * (1 - kept * protection)


def _commercial(p: Parameters, t: Tensor, size: Tensor, load: Tensor) -> Force:
    """The force from commercial sex, on sex workers and on the men who buy it."""
    acts = commercial_acts(p, size)
    anal_share = p.vector(f"commercial_anal_share_{name}" for name in (*MSM_NAMES, "clients"))
    usual_use = condom_use_in_commercial_sex(p, t)
    # Her acts with each group of men, weighted by how infectious they are; and the same for his with each of hers.
    from_men = acts * load[_BUYERS] / size[FSW].sum()
    from_women = load[FSW] / size[FSW].sum()

    def force(kept: Tensor | float) -> Tensor:
        vaginal = p.transmission_per_act_receptive_vaginal * (1 - p.condom_efficacy_vaginal * kept * usual_use)
        anal = p.transmission_per_act_receptive_anal * (1 - p.condom_efficacy_anal * kept * usual_use)
        on_women = vaginal * ((1 - anal_share) * from_men).sum() + anal * (anal_share * from_men).sum()
        on_men = acts * (
            (1 - anal_share) * p.insertive_relative_risk_vaginal * (vaginal * from_women).sum()
            + anal_share * p.insertive_relative_risk_anal * (anal * from_women).sum()
        )
        return pt.zeros(len(GROUPS))[_BUYERS].set(on_men)[FSW].set(on_women)

    return force


def _regular(p: Parameters, size: Tensor, infectious: Tensor) -> Force:
    """The force from regular partnerships between men and women."""
    partnered, pairs = regular_partnerships(p, size)
    men = PARTNER_CLASSES[:2]
    women = PARTNER_CLASSES[2:]
    men_partnered = pairs.sum(axis=1)
    women_partnered = pairs.sum(axis=0)

    def force(kept: Tensor | float) -> Tensor:
        to_her = _risk_per_partnership(p, kept, 1.0, 1.0)
        to_him = _risk_per_partnership(p, kept, p.insertive_relative_risk_vaginal, p.insertive_relative_risk_anal)
        from_men = men @ (partnered * (to_her @ infectious)) / men_partnered
        from_women = women @ (partnered * (to_him @ infectious)) / women_partnered
        on_men = (pairs @ from_women / men_partnered) @ men
        on_women = (from_men @ pairs / women_partnered) @ women
        return (on_men + on_women) * partnered / p.duration_regular_partnership

    return force


def _risk_per_partnership(
    p: Parameters, kept: Tensor | float, vaginal_risk: Tensor | float, anal_risk: Tensor | float
) -> Tensor:
    """The chance of infection over a whole regular partnership, for each kind of infectious partner."""
    use = kept * p.condom_use_regular_partners
    infectiousness = _infectiousness(p)
    vaginal = vaginal_risk * p.transmission_per_act_receptive_vaginal * (1 - p.condom_efficacy_vaginal * use)
    anal = anal_risk * p.transmission_per_act_receptive_anal * (1 - p.condom_efficacy_anal * use)
    log_escape = p.regular_partner_acts_vaginal * pt.log1p(-vaginal * infectiousness)
    log_escape += p.regular_partner_acts_anal * pt.log1p(-anal * infectiousness)
    return pt.neg(pt.expm1(p.duration_regular_partnership * log_escape))


# Who has sex with whom.


def _for_msm(p: Parameters, quantity: str) -> Tensor:
    return p.vector(f"{quantity}_{name}" for name in MSM_NAMES)


def panthi_acts_needed(p: Parameters, high_risk_size: Tensor) -> Tensor:
    """The yearly acts of all panthis and bisexuals at which insertive acts between men equal receptive ones."""
    insertive = _for_msm(p, "insertive_share")
    acts = high_risk_size * _for_msm(p, "male_partners")[HIGH_RISK_MSM]
    return (acts * (1 - 2 * insertive[HIGH_RISK_MSM])).sum() / (2 * insertive[PANTHI] - 1)


def acts_between_men(p: Parameters, size: Tensor) -> tuple[Tensor, Tensor]:
    """Yearly insertive and receptive acts per man, in each MSM group. Panthis' frequency does the balancing."""
    acts = _for_msm(p, "male_partners")[PANTHI].set(panthi_acts_needed(p, size[HIGH_RISK_MSM]) / size[PANTHI])
    insertive = _for_msm(p, "insertive_share")
    return acts * insertive, acts * (1 - insertive)


def commercial_demand(p: Parameters, msm_size: Tensor, fsw_size: Tensor) -> tuple[Tensor, Tensor]:
    """Yearly paid acts per man in each MSM group, and the acts that this leaves for all other clients together."""
    offered = p.commercial_acts_fsw * fsw_size
    wanted = _for_msm(p, "buys_sex") * _for_msm(p, "commercial_acts")
    acts = wanted * pt.minimum(1, _MOST_COMMERCIAL_ACTS_BY_MSM * offered / (wanted * msm_size).sum())
    return acts, offered - (acts * msm_size).sum()


def commercial_acts(p: Parameters, size: Tensor) -> Tensor:
    """Yearly paid acts per man, for the three MSM groups and then clients, whose frequency does the balancing."""
    by_msm, left = commercial_demand(p, size[MSM], size[FSW].sum())
    return pt.concatenate([by_msm, [left / size[CLIENTS]]])


class Partnerships(NamedTuple):
    """`partnered` is the share of each group with a regular partner; `pairs` counts couples by his risk, then hers."""

    partnered: Tensor
    pairs: Tensor


def regular_partnerships(p: Parameters, size: Tensor) -> Partnerships:
    """As many couples as possible share a level of risk. Low-risk men's share with a partner does the balancing."""
    current = p.vector(f"has_regular_partner_{name}" for name in (*MSM_NAMES, "fsw", "fsw", "clients"))
    _, is_low_man, _, is_low_woman = PARTNER_CLASSES
    reported = (is_low_woman * p.has_regular_partner_low_risk_women)[CURRENT].set(current)
    totals = PARTNER_CLASSES @ (reported * size)
    high_men = totals[0]
    high_women = totals[2]
    low_women = totals[3]
    both_high: Tensor = pt.minimum(high_men, high_women)
    he_is_high = high_men - both_high
    she_is_high = high_women - both_high
    both_low = low_women - he_is_high
    low_men_partnered = (she_is_high + both_low) / (is_low_man * size).sum()
    pairs = pt.stacklists([[both_high, he_is_high], [she_is_high, both_low]])
    return Partnerships(reported + is_low_man * low_men_partnered, pairs)


# Condom use.


class Trend(NamedTuple):
    """A share at one time, and its rise in a year."""

    level: Tensor
    slope: Tensor


def _condom_trend(p: Parameters, t: Tensor, surveyed: Tensor, survey_year: float, slope: Tensor) -> Trend:
    """A slow rise from 1986, then the reported slope from `condom_rise_year` to the survey, then no change.

    If the slope is steep enough to cover the whole rise in less time, use stays at its 1986 level until then.
    """
    fast_rise = pt.minimum(slope * (survey_year - p.condom_rise_year), surveyed - p.condom_use_1986)
    fast_from = survey_year - fast_rise / slope
    slow_slope = (surveyed - fast_rise - p.condom_use_1986) / (p.condom_rise_year - START)
    now: Tensor = pt.minimum(t, p.condoms_frozen_from)
    level = (
        p.condom_use_1986
        + slow_slope * pt.minimum(now - START, p.condom_rise_year - START)
        + slope * (pt.clip(now, fast_from, survey_year) - fast_from)
    )
    rising = slow_slope * (t < p.condom_rise_year) + slope * ((t >= fast_from) & (t < survey_year))
    return Trend(level, rising * (t < p.condoms_frozen_from))


def high_condom_share(p: Parameters, t: Tensor) -> Trend:
    """The share of sex workers who always use condoms."""
    return _condom_trend(p, t, p.condom_use_commercial_2011, _FSW_SURVEY, p.condom_slope_fsw)


def condom_use_in_commercial_sex(p: Parameters, t: Tensor) -> Tensor:
    """The share of acts with a condom, for low- and high-condom sex workers. The first rises from 0 with the trend."""
    progress = (high_condom_share(p, t).level - p.condom_use_1986) / (p.condom_use_commercial_2011 - p.condom_use_1986)
    sometimes = p.low_condom_fsw_reporting_sometimes
    low = sometimes * p.condom_use_fsw_reporting_sometimes + (1 - sometimes) * p.condom_use_fsw_reporting_never
    return p.condom_overreporting_factor * pt.stack([progress * low, p.condom_use_fsw_reporting_always])


def condom_use_between_men(p: Parameters, t: Tensor) -> Tensor:
    """The share of acts with a condom."""
    reported = _condom_trend(p, t, p.condom_use_msm_2007, _MSM_SURVEY, p.condom_slope_msm)
    return p.condom_overreporting_factor * reported.level

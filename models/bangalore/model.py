"""The Bangalore model's options, parameters and measures."""

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType

import numpy as np

from ...core.notices import Worded, note
from .. import POSITIVE, PROPORTION, Draws, Option, Parameters, Result, Tensor
from ..ode import CompartmentalModel, Flow, Named, Number, Rate, Share
from .epidemic import STAGE_DURATIONS, all_flows, initial_state, uncapped_msm
from .groups import HIGH_RISK_MSM, MEMBERS, MSM_NAMES, ON_ART, group_sizes, membership
from .outcomes import HORIZONS, PREP_BEGINS, policy_outcomes
from .transmission import ROUTES, START

_NEVER = 9999.0
_SEXUALLY_ACTIVE = (*MSM_NAMES, "fsw", "clients")
_DRAWN = {
    "prevalence": ["fsw", "clients", "high_risk_msm", "panthi_bisexual", "women", "men", "adults"],
    "incidence": ["fsw", "msm", "adults"],
    "art_coverage": ["adults"],
    "on_art": ["adults"],
}


def _for(quantity: str, subjects: Sequence[str]) -> list[str]:
    return [f"{quantity}_{subject}" for subject in subjects]


_PROPORTIONS = [
    "adult_share",
    "female_share",
    *_for("seed_prevalence", _SEXUALLY_ACTIVE),
    *_for("never_tested", ["fsw_msm", "clients_low_risk"]),
    *_for("linkage_to_care", ["max", "ratio_2004"]),
    *_for("condom_use", ["1986", "msm_2007", "commercial_2011", "regular_partners"]),
    *_for("condom_use_fsw_reporting", ["always", "sometimes", "never"]),
    "low_condom_fsw_reporting_sometimes",
    "condom_overreporting_factor",
    *_for("condom_efficacy", ["vaginal", "anal"]),
    "art_efficacy",
    "prep_efficacy",
    *_for("transmission_per_act_receptive", ["vaginal", "anal"]),
    *_for("insertive_share", MSM_NAMES),
    *_for("buys_sex", MSM_NAMES),
    *_for("commercial_anal_share", [*MSM_NAMES, "clients"]),
    *_for("has_regular_partner", [*_SEXUALLY_ACTIVE, "low_risk_women"]),
]
_POSITIVES = [
    *_for("population", ["2011", "fsw_2011", "kothi_hijra_2011", "double_decker_2011", "growth_rate"]),
    *_for("death_rate", ["current_high_risk_except_kothi_hijra", "current_kothi_hijra", "low_risk"]),
    *_for("death_rate_former", _SEXUALLY_ACTIVE),
    *_for("exit_rate", _SEXUALLY_ACTIVE),
    *STAGE_DURATIONS,
    *_for("testing", ["max_msm", "max_fsw", "max_others", "slope_fsw_msm", "slope_others"]),
    *_for("art_start_rate", ["eligible_in_care", "symptoms_aids"]),
    *_for("art_start_ratio", ["pre_aids_to_aids", "cd4_200_to_pre_aids"]),
    "art_progression_factor",
    "art_dropout_rate",
    "pre_art_dropout_ratio",
    "prep_dropout_rate",
    *_for("condom_slope", ["fsw", "msm"]),
    *_for("infectiousness", ["acute", "pre_aids"]),
    *_for("insertive_relative_risk", ["vaginal", "anal"]),
    *_for("male_partners", MSM_NAMES),
    *_for("commercial_acts", _SEXUALLY_ACTIVE),
    *_for("regular_partner_acts", ["vaginal", "anal"]),
    "duration_regular_partnership",
]


class Bangalore(CompartmentalModel):
    """The city's adults in 14 groups, with 38 states of infection, testing, ART and PrEP in each."""

    question = "What would PrEP for sex workers and men who have sex with men avert, among them and in the whole city?"
    options = MappingProxyType(
        {
            "condoms_frozen": Option(False, "Outcomes are for a city where condom use stopped rising in 2003."),
            "art_for_all": Option(False, "Everyone in care is eligible for ART from 2017."),
            "condom_migration": Option(
                0.0, "The share of their condom use that PrEP users give up.", limits=PROPORTION
            ),
            "prep_cost": Option(100.0, "Assumed: a person-year of PrEP, with its delivery, in USD.", limits=POSITIVE),
            "art_cost": Option(150.0, "Assumed: a person-year of ART, in USD.", limits=POSITIVE),
            "discount_rate": Option(0.03, "Yearly discount on the decision's costs and life-years.", limits=(0, 0.2)),
        }
    )
    labels = MappingProxyType(
        {
            "prevalence": "HIV prevalence",
            "incidence": "HIV incidence",
            "fsw": "Female sex workers",
            "low_condom_fsw": "Low-condom sex workers",
            "high_condom_fsw": "High-condom sex workers",
            "msm": "Men who have sex with men (MSM)",
            "high_risk_msm": "High-risk MSM",
            "panthi_bisexual": "Panthi and bisexual MSM",
            "kothi_hijra": "Kothi and hijra",
            "double_decker": "Double-deckers",
            "fsw_and_msm": "Sex workers and MSM",
            "fsw_and_high_risk_msm": "Sex workers and high-risk MSM",
            "clients": "Clients of sex workers",
            "women": "Women",
            "men": "Men",
            "adults": "All adults",
            "commercial": "Commercial sex",
            "between_men": "Sex between men",
            "commercial_and_between_men": "Commercial sex and sex between men",
            "regular": "Regular partnerships",
            "priority": "PrEP offered to",
            "coverage_percent": "Coverage (%)",
            "adherence_percent": "Adherence (%)",
            "horizon_years": "Years after 2017",
            "coverage_percent {}": "{}% coverage",
            "adherence_percent {}": "{}% adherence",
            "horizon_years {}": "{} years on",
            "period {}": "{}",
            "art_coverage": "ART coverage",
            "on_art": "People on ART",
            "share_of_msm": "Share of all men who have sex with men",
        }
    )
    # The options reach the equations as settings, so they change the outcomes and never the fit.
    settings = MappingProxyType(
        {
            "prep_start_rate": np.zeros(5),
            "prep_adherence": 0.0,
            "condom_migration": 0.0,
            "discount_rate": 0.0,
            "condoms_frozen_from": _NEVER,
            "art_for_all_from": _NEVER,
            "routes_closed": np.zeros(len(ROUTES)),
            "closed_from": _NEVER,
            "closed_until": _NEVER,
        }
    )
    step = 1 / 6

    @property
    def period(self) -> tuple[float, float]:
        return START, PREP_BEGINS + HORIZONS[-1]

    @property
    def parameters(self) -> Mapping[str, tuple[float, float]]:
        supports = dict.fromkeys(_PROPORTIONS, PROPORTION) | dict.fromkeys(_POSITIVES, POSITIVE)
        return supports | {"condom_rise_year": (START + 1, 2007)}

    @property
    def unused(self) -> Mapping[str, str]:
        answers = _for("condom_use_msm_reporting", ["always", "sometimes", "never"])
        uptake = [*_for("prep_start_rate_msm_coverage", ["20", "60"]), *_for("prep_uptake_fsw_coverage", ["20", "60"])]
        return {
            **dict.fromkeys(answers, Worded(note("papers.share_of_acts_given"))),
            **dict.fromkeys(uptake, Worded(note("papers.start_rate_found"))),
        }

    def initial(self, p: Parameters) -> Mapping[str, Tensor]:
        return initial_state(p)

    def flows(self, p: Parameters, t: Tensor, y: Named) -> Iterator[Flow]:
        return all_flows(p, t, y)

    def observe(self, p: Parameters, t: Tensor, y: Named, flow: Named) -> Mapping[str, Share | Rate | Number]:
        groups = list(MEMBERS)
        size = group_sizes(y)

        def total(people: Tensor) -> Tensor:
            return people.sum(axis=tuple(range(people.ndim - 1))) @ membership(groups)

        negative = total(y.negative)
        positive = total(y.positive)
        on_art = total(y.positive[:, ON_ART])
        return {
            "prevalence": Share(positive, of=negative + positive, groups=groups),
            "incidence": Rate(total(flow.infection), per=negative, groups=groups),
            # Groups that start with no infection have no ART coverage then, in place of 0 / 0.
            "art_coverage": Share(on_art, of=positive + 1e-12, groups=groups),
            "on_art": Number(on_art, groups=groups),
            "population": Number(negative + positive, groups=groups),
            "share_of_msm": Share(size[HIGH_RISK_MSM].sum(), uncapped_msm(p, size), ["high_risk_msm"]),
        }

    def results(self, draws: Draws) -> Iterator[Result]:
        settings = {
            "condoms_frozen_from": 2003.0 if self.chosen["condoms_frozen"] else _NEVER,
            "art_for_all_from": PREP_BEGINS if self.chosen["art_for_all"] else _NEVER,
            "condom_migration": self.chosen["condom_migration"],
        }
        yield from policy_outcomes(self, draws, settings)
        yield from self.trajectories(draws, np.arange(START, 2031), _DRAWN)

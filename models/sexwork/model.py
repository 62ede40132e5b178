"""The sex work model's options, parameters and measures."""

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType

import pytensor.tensor as pt

from ...core.notices import Worded, fault, note
from .. import POSITIVE, PROPORTION, Draws, Measure, Model, Option, Parameters, Query, Result, Tensor
from .epidemic import GROUPS, PIMP_SCENARIOS, Epidemic
from .matching import HORIZONS, Comparison
from .outcomes import policy_outcomes

_PIMPS_ONLY = ("leaving_rate_pimps", "relative_condom_use_with_pimps")
_LABELS = {
    "prevalence": "HIV prevalence",
    "incidence": "HIV incidence",
    "fsw": "Female sex workers",
    "all": "Sex workers and their partners",
    "effect": "Judged by",
    "r0": "R0",
    "fsw_prevalence": "Endemic prevalence in sex workers",
    **{f"fsw_infections_{years}y": f"Infections in {years} years, sex workers" for years in HORIZONS},
    **{f"all_infections_{years}y": f"Infections in {years} years, all groups" for years in HORIZONS},
    "condom_rise_points": "Rise in condom use (points)",
    "baseline_prevalence_percent": "Baseline prevalence in sex workers (%)",
    "baseline_condom_use_percent": "Baseline condom use (%)",
    "horizon_years": "Years",
    "horizon_years {}": "in {} years",
    "condom_rise_points {}": "condom use up {} points",
    "baseline_prevalence_percent {}": "{}% prevalence",
    "baseline_condom_use_percent {}": "{}% condom use",
    "prep_for_half": "PrEP for half of HIV-negative sex workers",
}


class Sexwork(Model):
    """Sex workers, their clients and perhaps pimps, each with or without HIV.

    Targets describe the equilibrium, so their dates are ignored. Only the outcomes are solved through time.
    """

    question = "How much PrEP coverage among sex workers does as much against HIV as a rise in condom use?"
    options = MappingProxyType(
        {"pimps": Option("none", "Sex with pimps: none, or from most (s1) to least (s4).", tuple(PIMP_SCENARIOS))}
    )
    labels = MappingProxyType(_LABELS)
    step = 0.25

    @property
    def parameters(self) -> Mapping[str, tuple[float, float]]:
        supports = {
            "transmission_to_fsw": PROPORTION,
            "relative_transmission_to_men": POSITIVE,
            "clients_per_fsw": POSITIVE,
            "fsw_per_client": POSITIVE,
            "leaving_rate_fsw": POSITIVE,
            "leaving_rate_clients": POSITIVE,
            "leaving_rate_pimps": POSITIVE,
            "hiv_mortality": POSITIVE,
            "condom_use": PROPORTION,
            "relative_condom_use_with_pimps": PROPORTION,
            "condom_efficacy": PROPORTION,
            "prep_efficacy": PROPORTION,
        }
        return {name: support for name, support in supports.items() if name not in self.unused}

    @property
    def unused(self) -> Mapping[str, str]:
        if "pimps" in self.groups:
            return {}
        return dict.fromkeys(_PIMPS_ONLY, Worded(note("papers.needs_option", name="pimps")))

    @property
    def groups(self) -> Sequence[str]:
        return GROUPS[:2] if self.chosen["pimps"] == "none" else GROUPS

    @property
    def measures(self) -> Mapping[str, Measure]:
        return {"prevalence": Measure("proportion", GROUPS), "incidence": Measure("rate", GROUPS)}

    def objection(self, query: Query) -> str | None:
        if query.group not in self.groups:
            return Worded(fault("papers.no_pimps"))
        return None

    def predict(self, p: Parameters, queries: Sequence[Query]) -> Tensor:
        epidemic = Epidemic(p, PIMP_SCENARIOS[self.chosen["pimps"]], p.condom_use)
        prevalence = epidemic.endemic_prevalence()
        values = {"prevalence": prevalence, "incidence": epidemic.incidence(prevalence)}
        return pt.stack([values[query.measure][GROUPS.index(query.group)] for query in queries])

    def comparison(self, draws: Draws) -> Comparison:
        assert self.step is not None
        return Comparison(draws, PIMP_SCENARIOS[self.chosen["pimps"]], self.step)

    def results(self, draws: Draws) -> Iterator[Result]:
        return policy_outcomes(self.comparison(draws), self.groups, list(self.parameters))

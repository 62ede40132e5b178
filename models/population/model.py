"""The population model's options, parameters and measures."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType

import numpy as np
import pytensor.tensor as pt

from .. import POSITIVE, PROPORTION, REAL, Draws, Option, Parameters, Result, Tensor
from ..ode import CompartmentalModel, Flow, Named, Rate, Share
from .epidemic import CLIENTS, FSW, MEN, WOMEN, all_flows, initial_state, negative, positive
from .outcomes import HORIZON, Projection, policy_outcomes

FIRST_YEAR = 1975
LAST_YEAR = 2040

# Whom surveys count: women include sex workers, and men include clients.
GROUPS = {
    "adults": (WOMEN, MEN, FSW, CLIENTS),
    "women": (WOMEN, FSW),
    "men": (MEN, CLIENTS),
    "fsw": (FSW,),
    "clients": (CLIENTS,),
}
_LABELS = {
    "prevalence": "HIV prevalence",
    "incidence": "HIV incidence",
    "fsw": "Female sex workers",
    "condom_fall_percent": "Fall in condom use (% of use without PrEP)",
    "condom_fall_percent {}": "condom use down {}%",
    "no_change": "No change",
    "condoms": "Condom intervention",
    **{
        f"{level}_prep{variant}": f"{level.title()} PrEP {words}"
        for level in ("low", "high")
        for variant, words in {
            "": "for sex workers and clients",
            "_and_condoms": "for sex workers and clients, with the condom intervention",
            "_fsw_only": "for sex workers only",
            "_general_population": "for all adults",
        }.items()
    },
}


def _by_group(people: Tensor) -> Tensor:
    return pt.stack([people[np.array(members)].sum() for members in GROUPS.values()])


class Population(CompartmentalModel):
    """Women, men, sex workers and clients, each in five compartments of infection and PrEP."""

    question = "How many infections would ten years of PrEP avert, and how large a fall in condom use would undo that?"
    options = MappingProxyType(
        {"prep_start_year": Option(2008.0, "When every scenario begins.", limits=(1985, LAST_YEAR - HORIZON))}
    )
    labels = MappingProxyType(_LABELS)
    settings = MappingProxyType(
        {"prep_start_rate": np.zeros(4), "prep_efficacy": 0.0, "condom_fall": 0.0, "condomless_cut": 0.0}
    )
    step = 0.125

    @property
    def period(self) -> tuple[float, float]:
        return FIRST_YEAR, LAST_YEAR

    @property
    def parameters(self) -> Mapping[str, tuple[float, float]]:
        return {
            "entry_rate": POSITIVE,
            "mortality_negative": POSITIVE,
            "mortality_positive": POSITIVE,
            "progression_rate": POSITIVE,
            "aids_mortality": POSITIVE,
            "transmission_to_men": PROPORTION,
            "transmission_to_women": PROPORTION,
            "stable_partnership_rate": POSITIVE,
            "stable_multiplier": POSITIVE,
            "casual_transmission": POSITIVE,
            "client_entry_rate": POSITIVE,
            "client_leaving_rate": POSITIVE,
            "fsw_entry_rate": POSITIVE,
            "fsw_leaving_rate": POSITIVE,
            "contacts_per_client": POSITIVE,
            "market_contacts": POSITIVE,
            "seed_prevalence": PROPORTION,
            "condom_protection_early": PROPORTION,
            "condom_protection_late": PROPORTION,
            "condom_rise_start": REAL,
            "condom_rise_years": POSITIVE,
            "condom_intervention_cut": PROPORTION,
            "prep_efficacy_low": PROPORTION,
            "prep_efficacy_high": PROPORTION,
            "prep_start_rate_low": POSITIVE,
            "prep_start_rate_high": POSITIVE,
            "prep_stop_rate": POSITIVE,
            "prep_stop_rate_infected": POSITIVE,
        }

    def initial(self, p: Parameters) -> Mapping[str, Tensor]:
        return initial_state(p)

    def flows(self, p: Parameters, t: Tensor, y: Named) -> Iterator[Flow]:
        assert self.step is not None
        return all_flows(p, t, y, self.step)

    def observe(self, p: Parameters, t: Tensor, y: Named, flow: Named) -> Mapping[str, Share | Rate]:
        at_risk = _by_group(negative(y))
        infected = _by_group(positive(y))
        return {
            "prevalence": Share(infected, of=at_risk + infected, groups=list(GROUPS)),
            "incidence": Rate(_by_group(flow.infection), per=at_risk, groups=list(GROUPS)),
        }

    def results(self, draws: Draws) -> Iterator[Result]:
        yield from policy_outcomes(Projection.of(self, draws))
        yield from self.trajectories(draws, np.arange(FIRST_YEAR, LAST_YEAR + 1))

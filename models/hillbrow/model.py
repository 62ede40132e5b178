"""The Hillbrow model's options, parameters and measures."""

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType

import numpy as np
import pytensor.tensor as pt

from ...core.notices import Worded, note
from .. import POSITIVE, PROPORTION, Draws, Measure, Model, Option, Parameters, Query, Result, Steps, Tensor, Trajectory
from ..tracing import fuse
from .epidemic import START, Transmission, prevalence, quarterly_risk, run, starting_state
from .outcomes import HORIZONS, risks_on_prep, threshold_results

GROUPS = ("fsw", "men")

# When PrEP begins, and when condom use stops rising.
_SCENARIOS = {"equilibrium": (2015, 2014), "increasing": (1995, 1994), "endemic": (2030, 2014)}
_PAPER_ENDS = 2035

_PROPORTIONS: Sequence[str] = (
    "prevalence_fsw_1980",
    "prevalence_men_1980",
    "condom_use_1980",
    "condom_efficacy",
    "transmission_per_act_male_to_female",
    "transmission_per_act_female_to_male",
    "background_mortality_women",
    "background_mortality_men",
    "aids_mortality_women",
    "aids_mortality_men",
)
_POSITIVES: Sequence[str] = (
    "partners_fsw",
    "partners_men",
    "sex_acts_fsw",
    "sex_acts_men",
    "recruitment_women",
    "recruitment_men",
)
_FULL_STRUCTURE = {
    "sti_probability": PROPORTION,
    "sti_multiplier": POSITIVE,
    "art_coverage_men_2012": PROPORTION,
    "art_coverage_fsw_2014": PROPORTION,
    "art_efficacy": PROPORTION,
    "circumcised_2003": PROPORTION,
    "circumcised_2012": PROPORTION,
    "circumcision_efficacy_men": PROPORTION,
    "circumcision_efficacy_women": PROPORTION,
}


class Hillbrow(Model):
    """Sex workers and their male partners, each susceptible or infected, in steps of a quarter from 1980."""

    question = "How far can sex workers' condom use fall on PrEP before their risk of HIV rises?"
    labels = MappingProxyType(
        {
            "prevalence": "HIV prevalence",
            "incidence": "HIV incidence",
            "fsw": "Female sex workers",
            "men": "Male partners of sex workers",
            "before_prep": "against the quarter before PrEP",
            "no_prep": "against no PrEP",
            "prep_effectiveness": "PrEP effectiveness",
            "horizon_years": "Years on PrEP",
            "horizon_years {}": "at year {} on PrEP",
            "static": "static model",
            "dynamic": "dynamic model",
        }
    )
    options = MappingProxyType(
        {
            "scenario": Option("equilibrium", "PrEP begins in 2015, 1995 or 2030.", tuple(_SCENARIOS)),
            "structure": Option("full", "Reduced leaves out ART, circumcision and STIs.", ("full", "reduced")),
            "condom_before": Option(0.7, "The share of acts with a condom before PrEP.", limits=PROPORTION),
        }
    )

    @property
    def parameters(self) -> Mapping[str, tuple[float, float]]:
        common = dict.fromkeys(_PROPORTIONS, PROPORTION) | dict.fromkeys(_POSITIVES, POSITIVE)
        return common | _FULL_STRUCTURE if self.chosen["structure"] == "full" else common

    @property
    def unused(self) -> Mapping[str, str]:
        guides = ("condom_use_clients_2014", "condom_use_nonpaying_partners_2014")
        return {
            **dict.fromkeys(_FULL_STRUCTURE, Worded(note("papers.reduced_structure"))),
            **dict.fromkeys(guides, Worded(note("papers.condom_use_chosen"))),
            "time_step": Worded(note("papers.quarterly_step")),
        }

    @property
    def measures(self) -> Mapping[str, Measure]:
        return {"prevalence": Measure("proportion", GROUPS), "incidence": Measure("rate", GROUPS)}

    @property
    def period(self) -> tuple[float, float]:
        return START, max(_PAPER_ENDS, self._prep_year + HORIZONS[-1])

    @property
    def _prep_year(self) -> int:
        return _SCENARIOS[self.chosen["scenario"]][0]

    @property
    def _transmission(self) -> Transmission:
        _, condom_level_reached = _SCENARIOS[self.chosen["scenario"]]
        return Transmission(self.chosen["structure"] == "full", self.chosen["condom_before"], condom_level_reached)

    def _baseline(self, p: Parameters, dates: np.ndarray) -> tuple[Tensor, Tensor]:
        """Without PrEP: the state after each quarter that starts at these dates, and the risk per partner in it."""
        per_partner = self._transmission.without_prep(p, dates)
        return run(p, fuse(starting_state, p), per_partner), per_partner

    def predict(self, p: Parameters, queries: Sequence[Query]) -> Tensor:
        steps = Steps(START, 0.25, queries, multiple=4)

        def read(p: Parameters, later: Tensor, per_partner: Tensor) -> Tensor:
            states, risk = _by_date(p, later, per_partner)
            infected = prevalence(states)
            incidence = _yearly_rate(risk)
            return steps.read(
                {("prevalence", group): infected[sex] for sex, group in enumerate(GROUPS)},
                {("incidence", group): (incidence[sex], states[0, sex, :-1]) for sex, group in enumerate(GROUPS)},
            )

        return fuse(read, p, *self._baseline(p, steps.dates))

    def results(self, draws: Draws) -> Iterator[Result]:
        dates = np.arange(START, self.period[1] + 1, 0.25)
        prep_quarter = 4 * (self._prep_year - START)

        def read(p: Parameters, later: Tensor, per_partner: Tensor) -> tuple[Tensor, ...]:
            yearly = _time_last(p, later[3:-1:4])
            incidence = _yearly_rate(quarterly_risk(p, yearly, per_partner[::4].T))
            before = quarterly_risk(p, later[prep_quarter - 2], per_partner[prep_quarter - 1])[0]
            return prevalence(yearly), incidence, before, later[prep_quarter - 1]

        def history(p: Parameters) -> dict[str, Tensor]:
            infected, incidence, before, at_prep = fuse(read, p, *self._baseline(p, dates))
            on_prep = risks_on_prep(p, self._transmission, at_prep, self._prep_year)
            return {"prevalence": infected, "incidence": incidence, "risk_before": before, **on_prep}

        found = draws.evaluate(history)
        yield from threshold_results(found, found["risk_before"], self.chosen["condom_before"])
        dims = {"group": GROUPS, "year": dates[::4]}
        yield Trajectory("prevalence", "HIV prevalence without PrEP", "proportion", found["prevalence"], dims)
        yield Trajectory("incidence", "HIV incidence without PrEP", "per person-year", found["incidence"], dims)


def _time_last(p: Parameters, later: Tensor) -> Tensor:
    """The starting state and the `later` ones, with time as the last axis."""
    states: Tensor = pt.concatenate([starting_state(p)[None], later])
    return states.transpose(1, 2, 0)


def _by_date(p: Parameters, later: Tensor, per_partner: Tensor) -> tuple[Tensor, Tensor]:
    """The state from 1980 on, and each quarter's risk, with time as the last axis."""
    states = _time_last(p, later)
    return states, quarterly_risk(p, states[..., :-1], per_partner.T)


def _yearly_rate(risk_in_quarter: Tensor) -> Tensor:
    """The rate per person-year that gives this risk in a quarter."""
    return pt.mul(-4, pt.log1p(-risk_in_quarter))

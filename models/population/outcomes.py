"""Ten years of each scenario: the infections averted, and what falling condom use takes back."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from scipy.optimize.elementwise import find_root

from .. import Curves, Draws, Outcome, Parameters, Result, Tensor
from ..ode import CompartmentalModel, Cumulative, Named
from .epidemic import CLIENTS, FSW, MEN, WOMEN, negative, on_prep, positive

HORIZON = 10

HIGH_RISK_GROUPS = (FSW, CLIENTS)
EVERYONE = (WOMEN, MEN, FSW, CLIENTS)

PER_ADULTS = 100_000
CONDOM_FALLS = (0, 10, 20, 30, 50, 75, 100)

_MAIN = ("low_prep", "high_prep", "condoms")
_PREP_ALONE = ("low_prep", "high_prep")
_DRAWN = (*_MAIN, "high_prep_general_population")

type Tallies = dict[str, np.ndarray]


@dataclass(frozen=True)
class Scenario:
    """What changes. `prep` picks the efficacy and the rate of starting; `condoms` adds the condom intervention."""

    prep: Literal["low", "high"] | None = None
    offered_to: tuple[int, ...] = HIGH_RISK_GROUPS
    condoms: bool = False


BASELINE = Scenario()
SCENARIOS = {
    "low_prep": Scenario("low"),
    "high_prep": Scenario("high"),
    "condoms": Scenario(condoms=True),
    "low_prep_and_condoms": Scenario("low", condoms=True),
    "high_prep_and_condoms": Scenario("high", condoms=True),
    "low_prep_fsw_only": Scenario("low", (FSW,)),
    "high_prep_fsw_only": Scenario("high", (FSW,)),
    "low_prep_general_population": Scenario("low", EVERYONE),
    "high_prep_general_population": Scenario("high", EVERYONE),
}


def _tallies(_p: Parameters, _t: Tensor, y: Named, flow: Named) -> dict[str, Tensor | Cumulative]:
    adults = (negative(y) + positive(y)).sum()
    return {
        "infections": Cumulative(flow.infection.sum()),
        "prep_years": Cumulative(on_prep(y).sum()),
        "adults": adults,
        "prevalence": positive(y).sum() / adults,
        "coverage": (y.uninfected_on_prep / negative(y))[np.array(HIGH_RISK_GROUPS)],
    }


@dataclass(frozen=True)
class Projection:
    """Scenarios that continue from each draw's `state` in the year `start`."""

    model: CompartmentalModel
    draws: Draws
    start: float
    state: np.ndarray

    @classmethod
    def of(cls, model: CompartmentalModel, draws: Draws) -> Self:
        start = model.chosen["prep_start_year"]
        state = draws.evaluate(lambda p: model.state_at(p, start))
        # A fit checks its step on the targets, where nobody starts PrEP. Starting can be the fastest flow of all.
        assert model.step is not None
        step = model.step
        fastest = max(draws["prep_start_rate_low"].max(), draws["prep_start_rate_high"].max())
        while step * fastest > 0.5:
            step /= 2
        return cls(model.with_step(step), draws, start, state)

    @property
    def years(self) -> np.ndarray:
        return self.start + np.arange(HORIZON + 1)

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, draws=self.draws.take(rows), state=self.state[rows])

    def run(self, scenario: Scenario, condom_fall: float | np.ndarray = 0.0) -> dict[str, np.ndarray]:
        """The tallies by draw and year. `condom_fall` is the share of protected contacts that cease to be."""

        def graph(p: Parameters, state: Tensor, **settings: Tensor) -> dict[str, Tensor]:
            return self.model.solve(p, self.years, _tallies, start=self.start, state=state, **settings)

        def of_prep(quantity: str) -> np.ndarray:
            return self.draws[f"{quantity}_{scenario.prep}"] if scenario.prep else np.zeros(len(self.draws))

        return self.draws.evaluate(
            graph,
            state=self.state,
            prep_start_rate=np.outer(of_prep("prep_start_rate"), np.isin(EVERYONE, scenario.offered_to)),
            prep_efficacy=of_prep("prep_efficacy"),
            condom_fall=condom_fall,
            condomless_cut=self.draws["condom_intervention_cut"] if scenario.condoms else np.zeros(len(self.draws)),
        )

    def infections(self, scenario: Scenario, condom_fall: float | np.ndarray = 0.0) -> np.ndarray:
        """The infections in ten years, by draw."""
        return self.run(scenario, condom_fall)["infections"][:, -1]

    def cancelling_fall(self, scenario: Scenario) -> np.ndarray:
        """The fall in condom use at which the scenario averts nothing; NaN where it gains even with no condoms."""
        baseline = self.infections(BASELINE)

        def excess(fall: np.ndarray, rows: np.ndarray) -> np.ndarray:
            rows = rows.astype(int)
            return self.take(rows).infections(scenario, fall) / baseline[rows] - 1

        found = find_root(excess, (0.0, 1.0), args=(np.arange(len(baseline)),), tolerances={"xrtol": 1e-6})
        return np.where(found.success, found.x, np.nan)


def policy_outcomes(projection: Projection) -> Iterator[Result]:
    baseline = projection.run(BASELINE)
    runs = {name: projection.run(scenario) for name, scenario in SCENARIOS.items()}
    yield from _averted(baseline, runs)
    yield from _falling_condom_use(projection, baseline["infections"][:, -1])
    yield Outcome(
        "prep_coverage_reached",
        "Share of the HIV-negative who are on PrEP after ten years",
        "percent",
        100 * np.stack([runs[name]["coverage"][:, -1] for name in _PREP_ALONE], axis=-1),
        {"group": ["fsw", "clients"], "scenario": _PREP_ALONE},
    )
    yield Curves(
        "prevalence_by_scenario",
        "HIV prevalence among adults, by scenario",
        "percent",
        100 * np.stack([run["prevalence"] for run in (baseline, *(runs[name] for name in _DRAWN))], axis=1),
        {"scenario": ["no_change", *_DRAWN], "year": projection.years},
    )


def _averted(baseline: Tallies, runs: dict[str, Tallies]) -> Iterator[Outcome]:
    """The infections that each scenario averts, and the PrEP that it uses."""

    def in_ten_years(tally: str) -> np.ndarray:
        return np.stack([run[tally][:, -1] for run in runs.values()], axis=1)

    infections = baseline["infections"][:, -1:]
    averted = infections - in_ten_years("infections")
    prep_years = in_ten_years("prep_years")
    scale = PER_ADULTS / baseline["adults"][:, :1]
    of_adults = f"per {PER_ADULTS} adults at the start"
    scenarios = np.array(list(runs))
    with_prep = np.array([SCENARIOS[name].prep is not None for name in runs])
    # Where condoms rise too, PrEP's person-years would be credited with their effect.
    prep_alone = with_prep & [not SCENARIOS[name].condoms for name in runs]
    yield Outcome(
        "share_of_infections_averted",
        "Share of ten years' infections averted",
        "percent",
        100 * averted / infections,
        {"scenario": scenarios},
        headline={"scenario": _MAIN},
    )
    yield Outcome(
        "infections_averted",
        "Infections averted in ten years",
        of_adults,
        scale * averted,
        {"scenario": scenarios},
        headline={"scenario": _PREP_ALONE},
    )
    yield Outcome(
        "infections_averted_per_100_prep_years",
        "Infections averted for the PrEP used",
        "per 100 person-years of PrEP",
        100 * averted[:, prep_alone] / prep_years[:, prep_alone],
        {"scenario": scenarios[prep_alone]},
        headline={"scenario": _PREP_ALONE},
    )
    yield Outcome(
        "prep_person_years",
        "Person-years of PrEP used in ten years",
        of_adults,
        scale * prep_years[:, with_prep],
        {"scenario": scenarios[with_prep]},
    )
    yield Outcome(
        "baseline_infections", "Infections in ten years with no change", of_adults, (scale * infections)[:, 0]
    )


def _falling_condom_use(projection: Projection, baseline: np.ndarray) -> Iterator[Result]:
    """What is left of PrEP's gain if condom use falls. `baseline` is each draw's infections with no change."""
    scenarios = [SCENARIOS[name] for name in _PREP_ALONE]
    infections = [[projection.infections(scenario, fall / 100) for fall in CONDOM_FALLS] for scenario in scenarios]
    averted = 100 * np.moveaxis(1 - np.array(infections) / baseline, -1, 0)
    label = "Share of ten years' infections averted by PrEP if condom use falls; below 0, infections are added"
    yield Outcome(
        "condom_fall_that_cancels_gain",
        "Fall in condom use that cancels PrEP's gain, where any does",
        "percent of condom use without PrEP",
        100 * np.stack([projection.cancelling_fall(scenario) for scenario in scenarios], axis=1),
        {"scenario": _PREP_ALONE},
        headline={"scenario": ["low_prep"]},
    )
    yield Outcome(
        "gain_survives_without_condoms",
        "Chance that PrEP still averts infections if condom use in sex work stops altogether",
        "percent",
        np.where(np.isnan(averted[..., -1]), np.nan, averted[..., -1] > 0),
        {"scenario": _PREP_ALONE},
        chance=True,
    )
    yield Outcome(
        "share_averted_with_falling_condom_use",
        label,
        "percent",
        averted[..., 1:],
        {"scenario": _PREP_ALONE, "condom_fall_percent": CONDOM_FALLS[1:]},
    )
    yield Curves(
        "share_averted_with_falling_condom_use",
        label,
        "percent",
        averted,
        {"scenario": _PREP_ALONE, "condom_fall_percent": CONDOM_FALLS},
    )

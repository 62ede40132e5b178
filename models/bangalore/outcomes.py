"""What PrEP from 2017 would achieve, whom to offer it, and which routes of transmission drive the epidemic.

Every scenario runs on the same draws, from the year in which it parts from the baseline.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.optimize.elementwise import find_root

from .. import Curves, Decision, Draws, Outcome, Parameters, Result, Reused, Tensor
from ..ode import CompartmentalModel, Cumulative, Named
from .groups import GROUPS, MSM_AND_FSW, MSM_NAMES, ON_ART, ON_PREP, group_sizes, membership
from .transmission import ROUTES, START

PREP_BEGINS = 2017
COVERAGES = (20, 40, 60)
ADHERENCES = (30, 50, 75)
HORIZONS = (5, 10, 20)
PRIORITIES = {
    "fsw": ["fsw"],
    "low_condom_fsw": ["low_condom_fsw"],
    "high_risk_msm": ["high_risk_msm"],
    "msm": ["msm"],
    "fsw_and_high_risk_msm": ["fsw", "high_risk_msm"],
}
_OFFERED = np.array([membership(names).sum(axis=1)[MSM_AND_FSW] for names in PRIORITIES.values()])
_LEVELS = {"coverage_percent": COVERAGES, "adherence_percent": ADHERENCES}
_PROGRAMMES = {"priority": list(PRIORITIES), **_LEVELS}
_MAIN = {"coverage_percent": [60], "adherence_percent": [50]}

_AVERTED_IN = ("fsw", "msm", "fsw_and_msm", "clients", "adults")
_ELIMINATED_IN = ("fsw", "msm", "adults")
_ELIMINATION = 1e-3

DECADES = (START, 1996, 2006, 2016, 2026)
_CLOSURES = {
    "commercial": ["commercial"],
    "between_men": ["between_men"],
    "commercial_and_between_men": ["commercial", "between_men"],
    "regular": ["regular"],
}
_ATTRIBUTED_IN = ["adults", "fsw_and_msm"]

# Values for the model's settings.
type Scenario = Mapping[str, float | np.ndarray]
type Answers = Mapping[str, np.ndarray]
# From pairs of start rates and an adherence in percent, and horizons, to answers by draw, programme and horizon.
type Project = Callable[[Sequence[tuple[np.ndarray, float]], Sequence[int]], Answers]


def policy_outcomes(model: CompartmentalModel, draws: Draws, settings: Scenario) -> Iterator[Result]:
    """Every outcome, where `settings` hold in the baseline and in each scenario."""
    years = (*DECADES[:-1], PREP_BEGINS)
    by_draw = draws.evaluate(Reused(_states, (model, years)), **settings)
    states: dict[int, np.ndarray] = dict(zip(years, by_draw.swapaxes(0, 1), strict=True))
    yield from prep_outcomes(model, draws, states[PREP_BEGINS], settings)
    yield attributable_fractions(model, draws, states, settings)


def prep_outcomes(model: CompartmentalModel, draws: Draws, state: np.ndarray, settings: Scenario) -> Iterator[Result]:
    """What PrEP achieves, by priority group, coverage and adherence. `state` is each draw's when PrEP begins."""

    def project(programmes: Sequence[tuple[np.ndarray, float]], horizons: Sequence[int]) -> Answers:
        graph = continued(model, _observe_programme, PREP_BEGINS, [PREP_BEGINS + years for years in horizons])
        each = [{"prep_start_rate": rates, "prep_adherence": adherence / 100} for rates, adherence in programmes]
        shared = {"state": state, "discount_rate": model.chosen["discount_rate"], **settings}
        return run_all(draws, graph, [shared | one for one in each])

    rates = _start_rates(draws, project)
    levels = list(zip(rates.swapaxes(0, 1), ADHERENCES * len(COVERAGES), strict=True))
    programmes = [(who * rate, adherence) for who in _OFFERED for rate, adherence in levels]
    runs = project([(np.zeros(rates[:, 0].shape), 0), *programmes], HORIZONS)
    shape = (len(draws), *map(len, _PROGRAMMES.values()))
    without = {name: values[:, :1, None, None] for name, values in runs.items()}
    with_prep = {name: values[:, 1:].reshape(*shape, *values.shape[2:]) for name, values in runs.items()}

    yield from _impact(without, with_prep)
    yield _elimination("elimination_without_prep", "without PrEP", runs["incidence"][:, 0], {})
    yield _elimination("elimination", "with PrEP", with_prep["incidence"], _PROGRAMMES)

    eligible = (with_prep["negative"][..., 0, :] * _OFFERED[:, None, None]).sum(axis=-1)
    reached = 100 * with_prep["on_prep"][..., 0, :].sum(axis=-1) / eligible
    yield Outcome("coverage_reached", "HIV-negative people on PrEP after 5 years", "%", reached, _PROGRAMMES)
    yield Outcome(
        "prep_start_rate",
        "Rate of starting PrEP that gives the coverage",
        "per person-year",
        rates.reshape(len(draws), *shape[2:], -1),
        _LEVELS | {"group": GROUPS[MSM_AND_FSW]},
    )
    coverage = COVERAGES.index(*_MAIN["coverage_percent"])
    adherence = ADHERENCES.index(*_MAIN["adherence_percent"])
    discounted = ("discounted_life_years", "discounted_prep_years", "discounted_art_years")
    more = {name: (with_prep[name] - without[name])[:, :, coverage, adherence, -1] for name in discounted}
    yield whom_to_offer(more, list(PRIORITIES), model.chosen)


def _observe_programme(p: Parameters, t: Tensor, y: Named, flow: Named) -> dict[str, Tensor]:
    infections = flow.infection.sum(axis=0)
    negative = y.negative.sum(axis=0)
    worth = pt.exp(pt.log1p(p.discount_rate) * (PREP_BEGINS - t))
    return {
        "infections": Cumulative(infections @ membership(_AVERTED_IN)),
        "life_years": Cumulative(group_sizes(y).sum()),
        "prep_years": Cumulative(y.negative[ON_PREP].sum()),
        "discounted_life_years": Cumulative(worth * group_sizes(y).sum()),
        "discounted_prep_years": Cumulative(worth * y.negative[ON_PREP].sum()),
        "discounted_art_years": Cumulative(worth * y.positive[:, ON_ART].sum()),
        "incidence": (infections @ membership(_ELIMINATED_IN)) / (negative @ membership(_ELIMINATED_IN)),
        "on_prep": y.negative[ON_PREP, MSM_AND_FSW],
        "negative": negative[MSM_AND_FSW],
    }


def _start_rates(draws: Draws, project: Project) -> np.ndarray:
    """By draw, level and group: the closed form's rates, corrected once by the coverage that the model gives them."""
    coverages, adherences = np.array(list(product(COVERAGES, ADHERENCES))).T
    goal = coverages[:, None] / 100
    rates = _rates_without_infection(draws, goal).swapaxes(0, 1)
    trial = project(list(zip(rates, adherences, strict=True)), HORIZONS[:1])
    reached = (trial["on_prep"] / trial["negative"])[:, :, 0]
    return _rates_without_infection(draws, goal**2 / reached)


def _rates_without_infection(draws: Draws, coverage: np.ndarray) -> np.ndarray:
    """The start rates that give these coverages after five years, by the closed form for a group with no infection.

    Draws are on the first axis and groups on the last. NaN where testing cannot reach enough people.
    """
    deaths = [draws["death_rate_current_high_risk_except_kothi_hijra"]] * 5
    deaths[1] = draws["death_rate_current_kothi_hijra"]
    exits = [draws[f"exit_rate_{name}"] for name in (*MSM_NAMES, "fsw", "fsw")]
    loss = (np.add(deaths, exits) + draws["prep_dropout_rate"] + draws["population_growth_rate"]).T[:, None]
    reachable = 1 - draws["never_tested_fsw_msm"][:, None, None]

    def excess(rate: np.ndarray, loss: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        return -rate / (rate + loss) * np.expm1(-HORIZONS[0] * (rate + loss)) - wanted

    return find_root(excess, (0.0, 100.0), args=(loss, coverage / reachable)).x


def _impact(without: Answers, with_prep: Answers) -> Iterator[Result]:
    """Infections averted and life-years gained."""
    expected = without["infections"][..., :2, :]
    averted = expected - with_prep["infections"][..., :2, :]
    share = 100 * averted / expected
    dims = _PROGRAMMES | {"horizon_years": HORIZONS[:2], "group": _AVERTED_IN}
    headline = _MAIN | {"priority": ["fsw_and_high_risk_msm"], "group": ["fsw_and_msm", "adults"]}
    yield Outcome("infections_averted_percent", "Share of infections averted by PrEP", "%", share, dims, headline)
    yield Outcome("infections_averted", "Infections averted by PrEP", "infections", averted, dims)

    gained = 100 * (with_prep["life_years"] - without["life_years"])[..., -1] / with_prep["prep_years"][..., -1]
    unit = "life-years per 100 person-years of PrEP"
    yield Outcome("life_years_gained", "Life-years gained in 20 years", unit, gained, _PROGRAMMES, headline=_MAIN)

    yield Curves(
        "impact_by_coverage",
        "Share of all infections averted in 10 years",
        "%",
        share[..., 1, _AVERTED_IN.index("adults")].swapaxes(2, 3),
        {"priority": list(PRIORITIES), "adherence_percent": ADHERENCES, "coverage_percent": COVERAGES},
    )


def _elimination(name: str, words: str, incidence: np.ndarray, scenarios: Mapping[str, Sequence]) -> Outcome:
    """The chance that incidence is below the threshold of elimination at each horizon."""
    below = np.where(np.isnan(incidence), np.nan, incidence < _ELIMINATION)
    dims = {**scenarios, "horizon_years": HORIZONS, "group": _ELIMINATED_IN}
    return Outcome(name, f"Chance of incidence below 1 per 1,000 a year, {words}", "%", below, dims, chance=True)


def whom_to_offer(more: Mapping[str, np.ndarray], priorities: Sequence[str], chosen: Mapping[str, Any]) -> Decision:
    """Which group to offer PrEP. The paper has no costs, so they are options, with assumed values.

    `more` holds what each programme adds to the city's discounted years of life, of PrEP and of ART.
    """
    cost = chosen["prep_cost"] * more["discounted_prep_years"] + chosen["art_cost"] * more["discounted_art_years"]
    return Decision(
        "programmes",
        "Whom to offer PrEP for 20 years, at 60% coverage and 50% adherence",
        "life-years gained",
        more["discounted_life_years"],
        {"option": list(priorities)},
        cost=cost,
        cost_unit="USD",
        exclusive=True,
    )


def attributable_fractions(
    model: CompartmentalModel, draws: Draws, states: Mapping[int, np.ndarray], settings: Scenario
) -> Outcome:
    """The share of a decade's infections that would not occur if a route carried none in that decade."""
    decades = list(pairwise(DECADES))
    infections = []
    for first, last in decades:
        common = {"state": states[first], "closed_from": first, "closed_until": last, **settings}
        closures = [{"routes_closed": np.isin(ROUTES, routes), **common} for routes in ([], *_CLOSURES.values())]
        graph = continued(model, _observe_infections, first, [last])
        infections.append(run_all(draws, graph, closures)["infections"])
    baseline, left = np.split(np.concatenate(infections, axis=2), [1], axis=1)
    periods = [f"{first}-{last - 1}" for first, last in decades]
    return Outcome(
        "attributable_fraction",
        "Infections attributable to a route of transmission",
        "%",
        100 * (1 - left / baseline),
        {"route": list(_CLOSURES), "period": periods, "group": _ATTRIBUTED_IN},
        headline={"route": ["commercial_and_between_men"], "period": periods[-1:], "group": ["adults"]},
    )


def _observe_infections(p: Parameters, t: Tensor, y: Named, flow: Named) -> dict[str, Cumulative]:
    return {"infections": Cumulative(flow.infection.sum(axis=0) @ membership(_ATTRIBUTED_IN))}


def run_all(draws: Draws, graph: Reused, scenarios: Sequence[Scenario]) -> dict[str, np.ndarray]:
    """The graph's answers by draw and scenario. An input with two axes has a row for each draw; others are shared."""

    def by_draw(value: float | np.ndarray) -> np.ndarray:
        return np.broadcast_to(value, (len(draws), *np.shape(value)[-1:]))

    answers = [draws.evaluate(graph, **{name: by_draw(value) for name, value in each.items()}) for each in scenarios]
    return {name: np.stack([answer[name] for answer in answers], axis=1) for name in answers[0]}


def continued(model: CompartmentalModel, observe: Callable[..., Any], start: int, years: Sequence[int]) -> Reused:
    """The graph of a scenario that has a `state` in the year `start`."""
    return Reused(_continued, (model, observe, start, tuple(years)))


def _continued(
    p: Parameters,
    model: CompartmentalModel,
    observe: Callable[..., Any],
    start: int,
    years: Sequence[int],
    **given: Tensor,
) -> dict[str, Tensor]:
    return model.solve(p, years, observe, start=start, **given)


def _states(p: Parameters, model: CompartmentalModel, years: Sequence[int], **settings: Tensor) -> Tensor:
    return model.state_at(p, years, **settings)

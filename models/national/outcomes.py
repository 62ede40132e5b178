"""What a run stores: each programme's effects and costs, and the epidemic's course with no new programme."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from .. import Decision, Draws, Outcome, Parameters, Query, Result, Tensor, Trajectory
from ..ode import Cumulative, Named, interpolate, solve
from .epidemic import COMPARTMENTS, Inputs, Year, one_year
from .groups import SEX_OF, SHAPE
from .programmes import PRODUCTS, Offer, cover_at

if TYPE_CHECKING:
    from .model import National


class _Trend(NamedTuple):
    label: str
    unit: str
    groups: tuple[str, ...]


_SEXES_AT_15_PLUS = ("women_15_plus", "men_15_plus")
_TRENDS = {
    "prevalence": _Trend("HIV prevalence", "proportion", ("adults", "women", "men", "agyw", "fsw", "clients")),
    "incidence": _Trend("HIV incidence", "per person-year", ("adults", "women", "men", "agyw", "fsw")),
    "art_coverage": _Trend("People with HIV who are on ART", "proportion", _SEXES_AT_15_PLUS),
    "viral_suppression": _Trend("People with HIV whose virus is suppressed", "proportion", ("women", "men")),
    "on_art": _Trend("People on ART", "people", _SEXES_AT_15_PLUS),
    "plhiv": _Trend("People living with HIV", "people", ("adults_15_plus",)),
    "new_infections": _Trend("New infections", "per year", ("adults_15_plus",)),
    "aids_deaths": _Trend("Deaths from HIV", "per year", ("adults_15_plus",)),
}
# The trends whose first group is also an outcome, with its unit and the factor that gives that.
_ADULT_OUTCOMES = {"prevalence": ("percent", 100), "incidence": ("per 100 person-years", 100), "plhiv": ("people", 1)}
_OUTCOME_YEARS = (2025, 2030, 2040)

# Scenarios are run on batches of draws, so that no total has more numbers than this.
_MOST_NUMBERS = 4_000_000


@dataclass(frozen=True)
class Course:
    """One scenario's future, in the stretches between each of `dates` and the next.

    `totals` are by draw and stretch. `cover` is the share on PrEP, by stretch, offer and cell.
    """

    dates: np.ndarray
    cover: np.ndarray
    totals: Mapping[str, np.ndarray]

    def years_on_prep(self, discounted: bool) -> np.ndarray:
        """The person-years of PrEP, by draw and offer."""
        at_risk = self.totals["discounted years uninfected" if discounted else "years uninfected"]
        return np.einsum("dsra,sora->do", at_risk, self.cover)


def programme_outcomes(
    draws: Draws,
    chosen: Mapping[str, Any],
    programmes: Mapping[str, Sequence[Offer]],
    baseline: Course,
    courses: Mapping[str, Course],
) -> Iterator[Result]:
    """Each programme's effects and costs against the baseline, and the choice among them."""
    each = [_effects(draws, chosen, programmes[name], baseline, courses[name]) for name in programmes]
    found = {name: np.stack([effects[name] for effects in each], axis=1) for name in each[0]}
    by = f"by {chosen['horizon']:g}"
    discounted = f"discounted at {100 * chosen['discount_rate']:g}% a year to {baseline.dates[0]:g}"
    worth = f"at US${chosen['cost_per_daly']:,g} for each DALY averted"
    for name, label, unit, leads in (
        ("infections_averted", f"Infections averted {by}", "infections", True),
        ("share_averted", "Share of all adults' infections averted while the programme runs", "percent", False),
        ("deaths_averted", f"Deaths from HIV averted {by}", "deaths", False),
        ("dalys_averted", f"DALYs averted {by}, {discounted}", "DALYs", False),
        ("prep_years", "Person-years of PrEP", "person-years", False),
        ("prep_years_per_infection", "Person-years of PrEP for each infection averted", "person-years", False),
        ("prep_cost", f"Cost of PrEP and its delivery, {discounted}", "USD", False),
        ("net_cost", f"Cost net of ART saved {by}, {discounted}", "USD", False),
        ("highest_price", f"Highest cost-effective price of a year's drug, {worth}", "USD", True),
    ):
        yield Outcome(name, label, unit, found[name], {"programme": list(programmes)}, headline={} if leads else None)
    yield Decision(
        "programmes",
        "PrEP programmes, each against none",
        "DALYs averted",
        found["dalys_averted"],
        {"option": list(programmes)},
        cost=found["net_cost"],
        cost_unit="USD",
        exclusive=True,
        willingness_to_pay=chosen["cost_per_daly"] or None,
    )


def _effects(
    draws: Draws, chosen: Mapping[str, Any], offers: Sequence[Offer], baseline: Course, course: Course
) -> dict[str, np.ndarray]:
    """One programme's outcomes, by draw."""

    def fewer(name: str) -> np.ndarray:
        return (baseline.totals[name] - course.totals[name]).reshape(len(draws), -1).sum(axis=1)

    def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
        return numerator / np.where(denominator > 0, denominator, np.nan)

    # A DALY averted is a year of full health gained, by living longer or without HIV.
    dalys = -(
        fewer("discounted years uninfected")
        + (1 - draws["disability_untreated"]) * fewer("discounted years untreated")
        + (1 - draws["disability_on_art"]) * fewer("discounted years treated")
    )
    years = course.years_on_prep(discounted=True)
    all_years = course.years_on_prep(discounted=False).sum(axis=1)
    prices = [
        draws[f"{offer.product}_price"] if offer.price is None else np.full(len(draws), offer.price) for offer in offers
    ]
    drugs = (years * np.transpose(prices)).sum(axis=1)
    delivery = (years * np.transpose([draws[f"{offer.product}_delivery"] for offer in offers])).sum(axis=1)
    art_saved = draws["art_cost"] * fewer("discounted years treated")

    starts = course.dates[:-1]
    runs = (starts >= min(offer.start for offer in offers)) & (starts < max(offer.end for offer in offers))
    without = baseline.totals["infections"][:, runs].sum(axis=1)
    with_prep = course.totals["infections"][:, runs].sum(axis=1)
    return {
        "infections_averted": fewer("infections"),
        "share_averted": 100 * (without - with_prep) / without,
        "deaths_averted": fewer("deaths"),
        "dalys_averted": dalys + 0.0,  # Never -0.
        "prep_years": all_years,
        "prep_years_per_infection": ratio(all_years, fewer("infections")),
        "prep_cost": drugs + delivery,
        "net_cost": drugs + delivery - art_saved,
        "highest_price": ratio(chosen["cost_per_daly"] * dalys + art_saved - delivery, years.sum(axis=1)),
    }


def run_programmes(
    model: "National", draws: Draws, programmes: Mapping[str, Sequence[Offer]]
) -> tuple[Course, dict[str, Course]]:
    """The course with no programme, and with each, from the state in which the first of them begins.

    All go through one function, so that they differ by PrEP alone.
    """
    offers = [offer for each in programmes.values() for offer in each]
    dates = np.unique([model.chosen["horizon"], *(date for offer in offers for date in (offer.start, offer.end))])
    stretches = len(dates) - 1
    risk_left = {product: draws[f"{product}_risk"].reshape(len(draws), -1) * np.ones(2) for product in PRODUCTS}

    # The baseline comes first, with no offers.
    covers = [np.zeros((stretches, 0, *SHAPE))]
    protections = [np.zeros((len(draws), stretches, *SHAPE))]
    for own in programmes.values():
        cover = np.array([cover_at(own, date) for date in dates[:-1]])
        efficacy = [1 - risk_left[offer.product][:, SEX_OF] for offer in own]
        covers.append(cover)
        # The axes are offer, draw, stretch, risk and age.
        protections.append(np.einsum("odr,sora->dsra", efficacy, cover))

    totals = _run_scenarios(model, draws, dates, protections)
    baseline, *others = (Course(dates, cover, each) for cover, each in zip(covers, totals, strict=True))
    return baseline, dict(zip(programmes, others, strict=True))


def _run_scenarios(
    model: "National", draws: Draws, dates: np.ndarray, protections: Sequence[np.ndarray]
) -> list[dict[str, np.ndarray]]:
    """Each scenario's totals by draw and stretch. The scenarios are stacked, so that the graph is built once."""
    state = draws.evaluate(lambda p: {name: rows[0] for name, rows in model.solve(p, dates[:1]).items()})
    step = model.step
    assert step is not None

    def graph(p: Parameters, protection: Tensor, discount: Tensor, **start: Tensor) -> dict[str, Tensor]:
        return _solve_beside_baseline(p, start, protection, discount, model.inputs, dates, step)

    scenarios = len(protections)
    numbers = len(draws) * scenarios * len(dates) * np.prod(SHAPE)
    batches = min(len(draws), 1 + numbers // _MOST_NUMBERS)
    found: list[dict[str, list[np.ndarray]]] = [defaultdict(list) for _ in protections]
    for rows in np.array_split(np.arange(len(draws)), batches):
        stacked = np.tile(rows, scenarios)
        so_far = draws.take(stacked).evaluate(
            graph,
            protection=np.concatenate([each[rows] for each in protections]),
            discount=np.log1p(model.chosen["discount_rate"]),
            **{name: values[stacked] for name, values in state.items()},
        )
        for name, values in so_far.items():
            by_stretch = np.diff(values, axis=1)
            for totals, part in zip(found, np.split(by_stretch, scenarios), strict=True):
                totals[name].append(part)
    return [{name: np.concatenate(parts) for name, parts in totals.items()} for totals in found]


def _solve_beside_baseline(
    p: Parameters,
    start: Mapping[str, Tensor],
    protection: Tensor,
    discount: Tensor,
    inputs: Inputs,
    dates: np.ndarray,
    step: float,
) -> dict[str, Tensor]:
    """A scenario's totals so far, at each date. A baseline is solved beside it, to supply the balancing terms."""

    @cache
    def years(t: Tensor, y: Named) -> tuple[Year, Year]:
        baseline = one_year(p, t, {name: y[f"baseline {name}"] for name in COMPARTMENTS}, inputs)
        now = interpolate(t, dates[:-1], protection, stepwise=True) if len(dates) > 2 else protection[0]
        return baseline, one_year(p, t, y, inputs, now, lambda name, _: baseline.balance[name])

    def flows(t: Tensor, y: Named) -> dict[str, Tensor]:
        baseline, scenario = years(t, y)
        return {f"baseline {name}": change for name, change in baseline.change.items()} | dict(scenario.change)

    def observe(t: Tensor, y: Named, _flow: Named) -> dict[str, Cumulative]:
        _, scenario = years(t, y)
        worth = pt.exp(-discount * (t - dates[0]))
        amounts = {
            "infections": scenario.infections.sum(),
            "deaths": scenario.deaths.sum(),
            "years uninfected": y.uninfected,
            "discounted years uninfected": worth * y.uninfected,
            "discounted years untreated": worth * y.untreated.sum(),
            "discounted years treated": worth * y.treated.sum(),
        }
        return {name: Cumulative(amount) for name, amount in amounts.items()}

    initial = {f"baseline {name}": values for name, values in start.items()} | dict(start)
    return solve(initial, flows, dates, start=float(dates[0]), step=step, observe=observe)


def trends(
    predict: Callable[[Parameters, Sequence[Query]], Tensor], draws: Draws, period: tuple[float, float]
) -> Iterator[Result]:
    """Each measure in every year of the period, and the main ones as outcomes in a few years."""
    years = np.arange(period[0], period[1] + 1)
    queries = [
        Query(name, group, t, t) for name, trend in _TRENDS.items() for group in trend.groups for t in years.tolist()
    ]
    values = draws.evaluate(lambda p: predict(p, queries)).reshape(len(draws), -1, len(years))
    ends = np.cumsum([len(trend.groups) for trend in _TRENDS.values()])
    for (name, trend), block in zip(_TRENDS.items(), np.split(values, ends[:-1], axis=1), strict=True):
        if name in _ADULT_OUTCOMES:
            unit, factor = _ADULT_OUTCOMES[name]
            is_count = name == "plhiv"
            yield Outcome(
                name,
                f"{trend.label} at {'15+' if is_count else '15-49'}, with no new programme",
                unit,
                factor * block[:, 0, np.searchsorted(years, _OUTCOME_YEARS)],
                {"start_of": _OUTCOME_YEARS},
                headline=None if is_count else {"start_of": _OUTCOME_YEARS[:1]},
            )
        yield Trajectory(name, trend.label, trend.unit, block, {"group": trend.groups, "year": years})

"""What a plan costs and averts in a country, by the arithmetic of any programme, and the gradient of what it averts.

The gradient is an adjoint: the worth of a person in each compartment is pulled back from the horizon, step by step.
One such pass prices protection in every cell and year, and so every line.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import ceil
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...core.notices import fault
from .. import Draws, ModelError, Parameters, Tensor
from ..allocation import Effects, Goal, Ledger, Line, Rates
from ..gradient import Gradient
from .epidemic import COMPARTMENTS
from .groups import SHAPE
from .outcomes import health_weights, programme_effects
from .programmes import PRODUCTS, Offer
from .projection import BATCH, Arrays, Country, Course, Projection, Stretch, one_step, stretches
from .reach import rank, strata_of
from .regions import Place
from .rows import FIRST_YEAR
from .services import level_at
from .supply import Terms, ledger
from .uptake import efficacies
from .workings import discounts, gains

if TYPE_CHECKING:
    from .model import National

# The sizes that stand for all of a pool's draws, in the mean cost of reaching it.
_QUANTILES = (np.arange(100) + 0.5) / 100
# Two plans leave a like state if the uninfected of each risk group differ by no more than this share.
_ALIKE = 0.01
_TOTALS = ("infections", "years_uninfected", "years_untreated", "years_treated")


class _Pool(NamedTuple):
    group: str
    place: Place | None


class _Future(NamedTuple):
    """Some draws, with their future until the plan ends, and until the horizon, and its course with no programme.

    `worths` keeps, by goal, the uninfected whom some plans left in each risk group, with each compartment's worth then.
    """

    draws: Draws
    short: Projection
    whole: Projection
    baseline: Course
    worths: dict[Goal, list[tuple[np.ndarray, Arrays]]]


class NationalMarket:
    """The national model's `Market`. Each of its plans meets the model's cuts, as any programme does."""

    def __init__(self, model: "National", draws: Draws, years: range, prices: Mapping[Line, float | None]) -> None:
        horizon = model.chosen["horizon"]
        if not FIRST_YEAR <= years.start < years.stop <= horizon:
            raise ModelError(fault("allocate.years_outside", first=FIRST_YEAR, horizon=horizon))
        self.willingness_to_pay = float(model.chosen["cost_per_daly"])
        self._model = model
        self._draws = draws
        self._years = years
        self._prices = prices
        self._lines = list(prices)

        places = model.strata.regions.of_one_level({line.place: None for line in prices if line.place})
        numbers: dict[_Pool, int] = {}
        pools = [_Pool(line.group, places.get(line.place)) for line in prices]
        self._pool_of = np.array([numbers.setdefault(pool, len(numbers)) for pool in pools])
        self._pools = list(numbers)

        cuts = [date for cut in model.cuts for date in (cut.start, cut.end)]
        self._dates = stretches([*cuts, years.start, years.stop], horizon)
        self._stretches = np.searchsorted(self._dates, years)
        self._discounts = discounts(self._dates, model.chosen["discount_rate"], years.start)
        self._futures: dict[bytes, _Future] = {}

    # People.

    @cached_property
    def _shares(self) -> np.ndarray:
        """By year, each pool's shares of each cell's uninfected and of its infections, with the cells in one axis."""
        found = []
        for year in self._years:
            reach = self._model.strata.reach(self._pools, year + 0.5)
            found.append([reach.member.T @ each.reshape(len(each), -1) for each in (reach.size, reach.risk)])
        return np.array(found)

    @cached_property
    def _batches(self) -> list[tuple[Draws, Projection]]:
        """All the draws, each batch with its future until the plan ends."""
        batches = np.array_split(np.arange(len(self._draws)), ceil(len(self._draws) / BATCH))
        return [(draws, self._until_the_end(draws)) for draws in map(self._draws.take, batches)]

    def _until_the_end(self, draws: Draws) -> Projection:
        return Projection(self._model, draws, self._dates[self._dates <= self._years.stop])

    @cached_property
    def _spread_of_sizes(self) -> np.ndarray:
        """By quantile, pool and year, the people whom a pool would have with no programme."""
        found = []
        for at, (size, _) in zip(self._stretches, self._shares, strict=True):
            uninfected = np.concatenate([_uninfected(projection.baseline[at]) for _, projection in self._batches])
            found.append(np.quantile(size @ uninfected.T, _QUANTILES, axis=1))
        return np.stack(found, axis=-1)

    @cached_property
    def _pool_sizes(self) -> np.ndarray:
        return np.floor(np.median(self._spread_of_sizes, axis=0))

    @property
    def sizes(self) -> np.ndarray:
        return self._pool_sizes[self._pool_of]

    @cached_property
    def _takes_from(self) -> np.ndarray:
        """By pool and pool, whether the first has people who would otherwise be the second's."""
        groups, group_of = np.unique([pool.group for pool in self._pools], return_inverse=True)
        strata = np.array([strata_of(group).ravel() for group in groups])
        ranks = np.array([rank(pool) for pool in self._pools])
        places = np.array([pool.place.name if pool.place else "" for pool in self._pools])
        meet = (places[:, None] == places) | (places == "") | (places == "")[:, None]
        return (strata @ strata.T)[np.ix_(group_of, group_of)] & meet & (ranks[:, None] < ranks)

    def rows_needed(self, people: np.ndarray) -> np.ndarray:
        is_needed = people > 0
        is_funded = self._by_pool(people) > 0
        first_lines = np.unique(self._pool_of, return_index=True)[1]
        is_needed[first_lines] |= ~is_funded & (self._takes_from @ is_funded)
        return is_needed

    def _place_of(self, line: int) -> Place | None:
        return self._pools[self._pool_of[line]].place

    def _by_pool(self, by_line: np.ndarray) -> np.ndarray:
        totals = np.zeros((len(self._pools), *by_line.shape[1:]))
        np.add.at(totals, self._pool_of, by_line)
        return totals

    def _programme(self, people: np.ndarray) -> list[Offer]:
        """The plan as a programme's rows, by year and then by line."""
        offers = []
        for column, at in np.argwhere(self.rows_needed(people).T).tolist():
            line = self._lines[at]
            year = float(self._years[column])
            terms = {"people": people[at, column], "place": self._place_of(at), "price": self._prices[line]}
            offers.append(Offer(line.product, line.group, year, year + 1, **terms))
        return offers

    # Cash.

    @property
    def rates(self) -> Rates:
        numbers: dict[tuple[str, float | None], int] = {}
        kind_of = [numbers.setdefault((line.product, price), len(numbers)) for line, price in self._prices.items()]
        terms = Terms.of(self._draws, [product for product, _ in numbers], [price for _, price in numbers])
        by_draw = Rates(
            starts_per_person=terms.starts(np.ones(1), np.zeros(1)),
            starts_carried=terms.returning,
            doses_per_person=terms.doses_a_year / (1 - terms.waste),
            cash_per_person=terms.price / (1 - terms.waste) + terms.delivery,
            cash_per_start=terms.start_cost,
        )
        return Rates(*(each.mean(axis=0)[kind_of] for each in by_draw))

    def outreach(self, coverage: float) -> np.ndarray:
        people = coverage * self._pool_sizes
        reached = np.minimum(people / np.maximum(self._spread_of_sizes, 1), 1)
        return (self._draws["outreach_cost"].mean() * people * np.mean(reached**2, axis=0) / 3)[self._pool_of]

    def ledger(self, people: np.ndarray) -> Ledger:
        offers = self._programme(people)
        columns, lines = np.nonzero(self.rows_needed(people).T)
        totals = np.zeros((3, *people.shape))
        yearly = []
        for draws, projection in self._batches:
            used = ledger(draws, offers, projection.dates, projection.course(projection.world_with(offers)))
            totals[:, lines, columns] += [each.sum(axis=0) for each in (used.starts, used.doses, used.cash)]
            yearly.append(used.cash @ (columns[:, None] == np.arange(len(self._years))))
        starts, doses, cash = totals / len(self._draws)
        return Ledger(starts, doses, cash, np.concatenate(yearly))

    # Effects.

    def _future(self, rows: np.ndarray) -> _Future:
        if rows.tobytes() not in self._futures:
            draws = self._draws.take(rows)
            whole = Projection(self._model, draws, self._dates)
            baseline = whole.course(whole.world_with(()))
            self._futures[rows.tobytes()] = _Future(draws, self._until_the_end(draws), whole, baseline, {})
        return self._futures[rows.tobytes()]

    def effects(self, people: np.ndarray, rows: np.ndarray) -> Effects:
        if not (offers := self._programme(people)):
            return Effects(*np.zeros((len(Effects._fields), len(rows))))
        draws, _, whole, baseline, _ = self._future(rows)
        course = whole.course(whole.world_with(offers))
        used = ledger(draws, offers, self._dates, course)
        is_running = np.isin(self._dates[:-1], self._years)
        gained = gains(baseline, course, self._discounts, is_running)
        found = programme_effects(draws, self.willingness_to_pay, gained, used, self._discounts)
        return Effects(
            dalys=found["dalys_averted"],
            infections=found["infections_averted"],
            cash=found["total_cash"],
            cost=found["prep_cost"],
            savings=found["prep_cost"] - found["net_cost"],
        )

    def gradient(self, people: np.ndarray, rows: np.ndarray, goal: Goal) -> np.ndarray:
        future = self._future(rows)
        offers = self._programme(people)
        world = future.short.world_with(offers)
        worth = self._worth_afterwards(future, offers, world[-1].steps[-1], goal)
        efficacy = efficacies(future.draws)
        product_of = [PRODUCTS.index(line.product) for line in self._lines]
        found = np.empty((len(rows), *people.shape))
        for column, at in reversed(list(enumerate(self._stretches))):
            worth = self._pull_back(future, world, at, worth, goal)
            size, risk = self._shares[column]
            uninfected = _uninfected(world[at])
            sizes = np.maximum(size @ uninfected.T, 1)
            by_product = np.reshape([efficacy[each] * worth["protected"] for each in PRODUCTS], (-1, *uninfected.shape))
            per_person = (risk @ (by_product * uninfected).swapaxes(1, 2) / sizes)[product_of, self._pool_of]
            found[..., column] = self._where_full(per_person, people[:, column], sizes).T
        return found

    def _where_full(self, per_person: np.ndarray, asked: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """By line and draw. In a draw whose pool is full, one more person only shifts its mix of products."""
        total = np.maximum(self._by_pool(asked), 1)[:, None]
        mean = self._by_pool(per_person * asked[:, None]) / total
        shifted = (per_person - mean[self._pool_of]) * (sizes / total)[self._pool_of]
        return np.where((total > sizes)[self._pool_of], shifted, per_person)

    def _worth_afterwards(
        self, future: _Future, offers: Sequence[Offer], state: Arrays, goal: Goal
    ) -> Mapping[str, np.ndarray]:
        """What a person in each compartment is worth as a plan ends in this state.

        That takes most of a gradient's time, and moves little with the plan, so it serves again for a like state.
        """
        uninfected = state["uninfected"].sum(axis=(0, 2))
        known = future.worths.setdefault(goal, [])
        for other, worth in known:
            if np.allclose(uninfected, other, rtol=_ALIKE):
                return worth
        world = future.whole.world_with(offers)
        worth = {name: np.zeros_like(state[name]) for name in COMPARTMENTS}
        for at in range(len(world) - 1, self._stretches[-1], -1):
            worth = self._pull_back(future, world, at, worth, goal)
        known.append((uninfected, worth))
        return worth

    def _pull_back(self, future: _Future, world: Sequence[Stretch], at: int, later: Arrays, goal: Goal) -> Arrays:
        """From each compartment's worth as a stretch ends, that as it begins, and the worth of its `protected`.

        Under a cut in ART, those whom a plan spares are taken to have had the usual care. `effects` does not do so.
        """
        stretch = world[at]
        start, end = self._dates[at : at + 2]
        years = (end - start) / len(stretch.steps)
        weights: dict[str, Any] = dict.fromkeys(_TOTALS, 0.0)
        if goal == "dalys":
            health = health_weights(future.draws)
            weights |= {f"years_{state}": weight * self._discounts[at] for state, weight in health.items()}
        else:
            weights["infections"] = -1.0
        none = np.zeros((len(future.draws), *SHAPE))
        of_protected = none
        for number in reversed(range(len(stretch.steps))):
            state = stretch.steps[number - 1] if number else stretch.state
            later = future.draws.evaluate(
                Gradient(_worth_of_step, (future.whole.country,)),
                time=start + number * years,
                years=years,
                transmission=level_at(self._model.cuts, "transmission", start),
                protected=stretch.uptake.protected if stretch.uptake else none,
                **future.whole.balance[at][number],
                **{name: state[name] for name in COMPARTMENTS},
                **{f"worth_of_{name}": later[name] for name in COMPARTMENTS},
                **{f"worth_of_{name}": weight for name, weight in weights.items()},
            )
            of_protected = of_protected + later["protected"]
        return {name: later[name] for name in COMPARTMENTS} | {"protected": of_protected}


def _uninfected(stretch: Stretch) -> np.ndarray:
    """The mean number in a year's stretch, by draw and cell, with the cells in one axis."""
    years = stretch.total("years_uninfected")
    return years.reshape(len(years), -1)


def _worth_of_step(p: Parameters, country: Country, **given: Tensor) -> Tensor:
    """What a step's totals and its last state are worth, where each has a `worth_of_` input."""
    fixed = {"keeps_starts": np.zeros(()), "starts": 0.0, "protection": 0.0}
    after = one_step(p, country.model.inputs, given | fixed)
    return sum((given[f"worth_of_{name}"] * after[name]).sum() for name in (*COMPARTMENTS, *_TOTALS))

"""The limits on a plan, as a linear programme: each year's cash and doses, each pool's size, and the floors.

Its variables are each line's people and starts in each year, the people in each step of a pool's coverage, and last the
yearly budget and supply. A later step costs more to reach, so the earlier ones fill first.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ...core.errors import InputError
from ...core.notices import Notice, fault
from ...models.allocation import Market
from .offers import Offers

# Within a step, outreach is taken as a straight line. That lies above the curve, and so never understates cash.
_COVERAGES = np.linspace(0, 1, 21)
_BUDGET, _SUPPLY = -2, -1
_LINES_A_ROUND = 40


class Solution(NamedTuple):
    """The best people by line and year, and what one more dollar would gain, in the years whose cash runs out."""

    people: np.ndarray
    marginal: float


class Limits:
    """The plans that a market and its offers allow, with at most `supply` doses a year."""

    def __init__(self, market: Market, offers: Offers, supply: float | None) -> None:
        self.offers = offers
        self.supply = np.inf if supply is None else supply
        self.rates = market.rates
        self.most = offers.most_coverage[:, None] * market.sizes

        lines, years = self.most.shape
        first_of_pool = np.unique(offers.pools, return_index=True)[1]
        widths = market.sizes[first_of_pool, :, None] * np.diff(_COVERAGES)
        outreach = np.stack([market.outreach(coverage)[first_of_pool] for coverage in _COVERAGES], axis=-1)
        step_costs = np.divide(np.diff(outreach), widths, out=np.zeros(widths.shape), where=widths > 0)
        self._matrix, self._bounds_of_rows = self._constraints(np.maximum.accumulate(step_costs, axis=-1))

        # A second product does not reach those whom the first could not.
        reach = np.zeros(len(first_of_pool))
        np.maximum.at(reach, offers.pools, offers.most_coverage)
        steps = market.sizes[first_of_pool, :, None] * np.diff(np.minimum(_COVERAGES, reach[:, None, None]))
        self._upper = np.concatenate([self.most.ravel(), np.full(lines * years, np.inf), steps.ravel(), [0, 0]])

        # Most lines are never worth funding, and are left out until a solution's prices say otherwise.
        self._in_play = np.isin(np.arange(lines), [line for floor in offers.floors for line in floor.lines])

    def _constraints(self, step_costs: np.ndarray) -> tuple[Any, np.ndarray]:
        """The matrix and the bounds of its rows: cash, doses and pools by year, and then starts and floors."""
        rates = self.rates
        floors = self.offers.floors
        lines, years = self.most.shape
        pools, _, steps = step_costs.shape

        def yearly(by_line: Any, lag: int = 0) -> Any:
            return sparse.kron(sparse.coo_array(by_line), sparse.eye_array(years, k=-lag))

        in_pool = sparse.coo_array((np.ones(lines), (self.offers.pools, np.arange(lines))))
        in_floor = np.array([np.isin(np.arange(lines), floor.lines) for floor in floors], dtype=float)
        filled = sparse.kron(sparse.eye_array(pools * years), np.ones((1, steps)))
        outreach = yearly(np.ones((1, pools))) @ filled.multiply(step_costs.ravel())
        needed = yearly(sparse.diags_array(rates.starts_per_person))
        carried = yearly(sparse.diags_array(rates.starts_carried), lag=1)
        every_year = np.ones((years, 1))
        blocks = [
            [yearly([rates.cash_per_person]), yearly([rates.cash_per_start]), outreach, -every_year, None],
            [yearly([rates.doses_per_person]), None, None, None, -every_year],
            [yearly(in_pool), None, -filled, None, None],
            [needed - carried, -sparse.eye_array(lines * years), None, None, None],
            [-yearly(in_floor.reshape(-1, lines)), None, None, None, None],
        ]
        least = np.repeat([floor.people for floor in floors], years)
        return sparse.block_array(blocks, format="csc"), np.append(np.zeros((2 + pools + lines) * years), -least)

    def best(
        self, gains: np.ndarray, budget: float, low: Any = 0.0, high: Any = np.inf, held_back: float = 0.0
    ) -> Solution:
        """The plan between `low` and `high` that gains most, at these gains for each person by line and year.

        So many doses of each year's supply are `held_back`. Raises InputError if the floors cannot be met.
        """
        scale = np.abs(gains).max() or 1.0
        gains = gains / scale
        costs = np.zeros(len(self._upper))
        costs[: gains.size] = -gains.ravel()
        self._in_play |= np.any(np.broadcast_to(low, gains.shape) > 0, axis=1)
        while True:
            solved = self._solve(costs, budget, self.supply - held_back, low, high)
            if solved is None:
                raise InputError(*self.why_not(budget))
            values, prices = solved
            promising = self._promising(gains, prices)
            if not promising.size:
                people = np.maximum(values[: gains.size].reshape(gains.shape), 0)
                of_cash = prices[: gains.shape[1]]
                return Solution(people, scale * of_cash.sum() / max(np.count_nonzero(of_cash > 0), 1))
            self._in_play[promising[: max(_LINES_A_ROUND, self._in_play.sum())]] = True

    def _promising(self, gains: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """The lines left out that could gain more than they use up at these prices, with the best value first."""
        rates = self.rates
        pools = self.offers.pools
        by_year = prices.reshape(-1, gains.shape[1])
        of_cash, of_doses = by_year[:2]
        of_start = np.outer(rates.cash_per_start, of_cash)
        used = np.outer(rates.cash_per_person, of_cash) + np.outer(rates.doses_per_person, of_doses)
        used += by_year[2 + pools] + rates.starts_per_person[:, None] * of_start
        used[:, :-1] -= rates.starts_carried[:, None] * of_start[:, 1:]
        found = np.flatnonzero(~self._in_play & np.any((gains > used + 1e-9) & (self.most > 0), axis=1))
        cash = rates.cash_per_person + (rates.starts_per_person - rates.starts_carried) * rates.cash_per_start
        return found[np.argsort(-gains[found].max(axis=1) / np.maximum(cash[found], 1e-9))]

    def _solve(
        self, costs: np.ndarray, budget: float, supply: float, low: Any = 0.0, high: Any = np.inf
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Each variable's value and each row's shadow price at the least cost. None if no plan meets the limits."""
        pools = self.offers.pools
        bounds = np.column_stack([np.zeros(len(costs)), self._upper])
        bounds[: self.most.size, 0] = np.clip(low, 0, self.most).ravel()
        bounds[: self.most.size, 1] = np.clip(high, 0, self.most).ravel()
        bounds[[_BUDGET, _SUPPLY], 1] = budget, supply

        years = self.most.shape[1]
        of_lines = np.repeat(self._in_play, years)
        of_pools = np.repeat(np.bincount(pools, self._in_play) > 0, years * (len(_COVERAGES) - 1))
        kept = np.concatenate([of_lines, of_lines, of_pools, [True, True]])
        found: Any = linprog(costs[kept], self._matrix[:, kept], self._bounds_of_rows, bounds=bounds[kept])
        if found.status == 2:
            return None
        if not found.success:
            raise InputError(fault("allocate.solver_failed", message=found.message))
        values = np.zeros(len(costs))
        values[kept] = found.x
        return values, -found.ineqlin.marginals

    def _least(self, variable: int, supply: float) -> float:
        """The least yearly budget or supply that meets the floors, which is infinite if none does."""
        costs = np.zeros(len(self._upper))
        costs[variable] = 1
        solved = self._solve(costs, np.inf, supply)
        return solved[0][variable] if solved else np.inf

    def least_budget(self) -> float:
        """The least yearly budget that meets the floors."""
        return self._least(_BUDGET, self.supply) if self.offers.floors else 0.0

    def why_not(self, budget: float) -> list[Notice]:
        """Why the floors cannot be met within this budget, and what would meet them."""
        if too_many := list(self._floors_above_their_groups()):
            return too_many
        offers = [floor.offer for floor in self.offers.floors]
        rows = tuple(row for offer in offers for row in offer.location.rows)
        where = offers[0].location.at(column="least_people")
        doses = self._least(_SUPPLY, np.inf)
        if np.isinf(doses):
            found = fault("allocate.floors_overlap")
        elif doses > self.supply:
            found = fault("allocate.floors_need_doses", needed=np.ceil(doses), supply=self.supply)
        else:
            found = fault("allocate.floors_need_cash", needed=np.ceil(1.001 * self.least_budget()), budget=budget)
        return [found.at(replace(where, rows=rows))]

    def _floors_above_their_groups(self) -> Iterator[Notice]:
        for floor in self.offers.floors:
            room = self.most[floor.lines].sum(axis=0).min()
            if floor.people > room:
                is_capped = bool(self.offers.most_coverage[floor.lines].min() < 1)
                found = fault("allocate.floor_above_group", people=floor.people, room=int(room), is_capped=is_capped)
                yield found.at(floor.offer.location, column="least_people")

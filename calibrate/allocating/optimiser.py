"""The plan that averts most on average, by successive linear programming.

Each round takes the gradient of the full model at the plan so far, and solves the linear programme that it gives.
Effects are nearly linear in people, so a few rounds do. A line that overshoots has its next move limited.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.notices import fault
from ...models.allocation import Goal, Ledger, Market
from ..runtime.progress import stop_if_observer_cancelled
from .limits import Limits

TOLERANCE = 5e-4
"""The search ends when the gradient promises less than this share more."""
_MOST_ROUNDS = 60
_MOST_TRIMS = 10


class Plan(NamedTuple):
    """People by line and year, with their mean `gains` at the margin, and the gain of one more dollar."""

    people: np.ndarray
    gains: np.ndarray
    marginal: float


@dataclass(frozen=True)
class Optimiser:
    """Finds plans for a goal, on the draws of `rows`."""

    market: Market
    limits: Limits
    goal: Goal
    rows: np.ndarray

    def gains(self, people: np.ndarray) -> np.ndarray:
        """By line and year, the mean effect of one more person."""
        stop_if_observer_cancelled()
        gains = self.market.gradient(people, self.rows, self.goal).mean(axis=0)
        if not np.isfinite(gains).all():
            raise InputError(fault("allocate.unsolved"))
        return gains

    @cached_property
    def _first_gains(self) -> np.ndarray:
        return self.gains(np.zeros(self.limits.most.shape))

    def best(self, budget: float, near: Plan | None = None, tolerance: float = TOLERANCE) -> Plan:
        """The best plan within a yearly budget. One for a budget that is `near` it saves some rounds."""
        people = self.limits.best(near.gains if near else self._first_gains, budget).people
        moves = np.full(people.shape, np.inf)
        last_step = np.zeros(people.shape)
        for _ in range(_MOST_ROUNDS):
            gains = self.gains(people)
            better, marginal = self.limits.best(gains, budget, people - moves, people + moves)
            step = np.where(np.isclose(better, people, 1e-9, 1e-6), 0, better - people)
            if np.sum(gains * step) <= tolerance * np.sum(np.abs(gains) * people):
                return Plan(people, gains, marginal)
            moves = np.where(step * last_step < 0, np.abs(step) / 2, moves)
            moves = np.where((step * last_step > 0) & np.isclose(np.abs(step), moves), 1.5 * moves, moves)
            last_step = np.where(step == 0, last_step, step)
            people = better
        raise InputError(fault("allocate.did_not_settle", rounds=_MOST_ROUNDS))

    def in_whole_people(self, plan: Plan, budget: float) -> tuple[np.ndarray, Ledger]:
        """The plan in whole people and its ledger, trimmed until that is within every year's cash and doses."""
        limits = self.limits
        people = plan.people
        spare_cash = 0.0
        spare_doses = 0.0
        for _ in range(_MOST_TRIMS):
            whole = self._rounded(people)
            if not whole.any():
                raise InputError(fault("allocate.nothing_to_buy", budget=budget))
            ledger = self.market.ledger(whole)
            # A run's tables give the median, so that is held to the budget too.
            cash_over = max(*ledger.cash.sum(axis=0), *np.median(ledger.yearly_cash, axis=0)) - budget
            doses_over = ledger.doses.sum(axis=0).max() - limits.supply
            if cash_over <= 0 and doses_over <= 0:
                return whole, ledger
            spare_cash = 2 * spare_cash + max(cash_over, 0)
            spare_doses = 2 * spare_doses + max(doses_over, 0)
            people = limits.best(plan.gains, budget - spare_cash, high=plan.people, held_back=spare_doses).people
        raise InputError(fault("allocate.did_not_settle", rounds=_MOST_TRIMS))

    def _rounded(self, people: np.ndarray) -> np.ndarray:
        """Rounded down, but for as many lines as it takes to keep each floor."""
        whole = np.floor(people + 1e-6)
        for floor in sorted(self.limits.offers.floors, key=lambda floor: len(floor.lines)):
            lines = np.array(floor.lines)
            for year in range(people.shape[1]):
                short = int(np.ceil(floor.people - whole[lines, year].sum()))
                nearest = np.argsort(whole[lines, year] - people[lines, year])[: max(short, 0)]
                whole[lines[nearest], year] += 1
        return whole

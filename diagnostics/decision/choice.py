"""Choosing between options that cost or save money.

Of exclusive options, one is funded whole. Otherwise the choice is how to split the next sum of money, or keep it. The
money is committed before costs and capacities are known: it buys `money / cost` units of an option, up to its capacity.
Comparing equal sums, not equal numbers of units, makes the answer the same whether an option is counted by the person
or by the clinic. Money buys no definite amount of an option that can be free, so units of that are committed instead,
and charged at their expected cost. What an option saves is a benefit, and is not spent again.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import isotonic_regression

SUM = 100_000
"""The money that is at stake between options that share a budget, if none is given."""

EFFICIENT = "efficient"
DOMINATED = "dominated"
EXTENDEDLY_DOMINATED = "extendedly dominated"

# An uncertain capacity bends an option's benefit, which is followed in straight pieces: about this many in all.
_PIECES = 48
_FEWEST_PIECES = 8


@dataclass(frozen=True)
class Choice:
    """The options of one decision, beside funding none.

    The arrays are by draw and option: the effect and cost of one unit, and how many can be bought. An exclusive option
    is one unit. It may have `cash`, which is what it spends, where its cost is discounted or net of savings.
    """

    effect: np.ndarray
    cost: np.ndarray
    capacity: np.ndarray
    exclusive: bool = False
    cash: np.ndarray | None = None

    @property
    def outlay(self) -> np.ndarray:
        """What a budget is held against."""
        return self.cost if self.cash is None else self.cash

    def fits(self, budget: float) -> np.ndarray:
        """Whether each exclusive option is within a budget: by its median cash, as pages give it, or its mean cost."""
        return (self.cost.mean(axis=0) if self.cash is None else np.median(self.cash, axis=0)) <= budget

    @cached_property
    def means(self) -> tuple[np.ndarray, np.ndarray]:
        """Each option's mean effect and mean cost."""
        return self.effect.mean(axis=0), self.cost.mean(axis=0)

    @cached_property
    def is_costly(self) -> np.ndarray:
        """Whether each option costs money in every draw."""
        return (self.cost > 0).all(axis=0)

    @cached_property
    def frontier(self) -> "Frontier":
        """The efficient frontier, with funding none as a last option."""
        return Frontier.of(*(np.append(mean, 0) for mean in self.means))

    def stake(self, budget: float | None = None) -> "Stake":
        """What is at stake in spending a budget, or else `SUM`.

        Among exclusive options, a budget rules out those that it does not fit.
        """
        draws, options = self.effect.shape
        pieces = [(*piece, at) for at in range(options) for piece in self._pieces(at, budget)]
        fund_nothing = (np.zeros(draws), np.zeros(draws), 1.0, options)
        gained, spent, lengths, owners = zip(*pieces, fund_nothing, strict=True)
        return Stake(np.column_stack(gained), np.column_stack(spent), np.array(lengths), np.array(owners))

    def _pieces(self, at: int, budget: float | None) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
        """One option's pieces: the effect and the cost of each by draw, and its length."""
        effect = self.effect[:, at]
        cost = self.cost[:, at]
        whole = budget or SUM
        if self.exclusive:
            if budget is None or self.fits(budget)[at]:
                yield effect, cost, 1.0
        elif self.is_costly[at]:
            full_at = np.clip(cost * self.capacity[:, at], 0, whole)
            count = max(_PIECES // self.cost.shape[1], _FEWEST_PIECES)
            ends = np.unique([0, *np.quantile(full_at, np.linspace(0, 1, count))])
            units = np.diff(np.minimum(ends[:, None], full_at), axis=0) / cost
            for bought, money in zip(units, np.diff(ends), strict=True):
                yield bought * effect, np.full(len(cost), money), money / whole
        else:
            units = self._all_units(at, whole)
            yield units * effect, units * cost, max(float(np.mean(units * cost)), 0) / whole

    def _all_units(self, at: int, budget: float) -> np.ndarray:
        """All the units of an option that can be free.

        With no limit on its capacity, they are what the budget is expected to buy, or else one.
        """
        cost = self.means[1][at]
        capacity = self.capacity[:, at]
        return np.where(np.isfinite(capacity), capacity, budget / cost if cost > 0 else 1)

    def split(self, budget: float) -> tuple[np.ndarray, np.ndarray]:
        """The split with the greatest expected effect: each option's money, and the units that it buys in each draw."""
        cost = self.cost.copy()
        capacity = self.capacity.copy()
        size = np.ones_like(self.cost)
        # An option that can be free is bought as one lot, at its expected cost.
        for at in np.flatnonzero(~self.is_costly).tolist():
            size[:, at] = self._all_units(at, budget)
            capacity[:, at] = 1
            cost[:, at] = np.mean(size[:, at] * cost[:, at])
        effect = self.effect * size
        paid = cost[0] > 0
        spending = np.zeros(len(paid))
        units = capacity * (effect.mean(axis=0) >= 0)
        if paid.any():
            spending[paid] = best_split(budget, effect[:, paid], cost[:, paid], capacity[:, paid])
            units[:, paid] = units_bought(spending[paid], cost[:, paid], capacity[:, paid])
        return spending, units * size

    def most_effective_within(self, budget: float) -> int:
        """The position of the exclusive option that does most on average within a budget. To fund none comes last."""
        effect, cost = (np.append(mean, 0) for mean in self.means)
        is_too_dear = ~np.append(self.fits(budget), True)
        return int(np.lexsort((cost, -effect, is_too_dear))[0])

    def ratio_of_means(self) -> np.ndarray:
        """Cost for each unit of effect. NaN unless an option is expected both to cost money and to do good."""
        effect, cost = self.means
        return np.divide(cost, effect, out=np.full(len(cost), np.nan), where=(effect > 0) & (cost > 0))

    def cost_per_effect(self) -> np.ndarray:
        """The ratio in each draw: infinite where an option does no good, and 0 where it does good at no cost."""
        ratios = np.full(self.cost.shape, np.inf)
        return np.divide(np.maximum(self.cost, 0), self.effect, out=ratios, where=self.effect > 0)

    def chance_of_best_value(self) -> np.ndarray:
        """The chance that each option does good at the lowest cost for its effect. Those that save money tie."""
        ratios = np.where(self.capacity > 0, self.cost_per_effect(), np.inf)
        best = (ratios == ratios.min(axis=1, keepdims=True)) & np.isfinite(ratios)
        return (best / np.maximum(best.sum(axis=1, keepdims=True), 1)).mean(axis=0)

    def break_evens(self) -> np.ndarray:
        """The willingness to pay above which an option that shares a budget is expected to be worth its first money.

        It is 0 for one that does good at no cost, and infinite for one that does none.
        """
        is_open = self.capacity > 0
        units = is_open / np.where(self.is_costly, self.cost, 1)
        gained = (units * self.effect).mean(axis=0)
        spent = np.where(self.is_costly, 1, self.means[1])
        return np.divide(np.maximum(spent, 0), gained, out=np.full(len(spent), np.inf), where=gained > 0)

    def turning_point(self) -> float:
        """The lowest willingness to pay at which the best choice changes, for the dearer; NaN if it never does."""
        prices = self.frontier.ratios if self.exclusive else self.break_evens()
        return min(prices[(prices > 0) & np.isfinite(prices)].tolist(), default=np.nan)

    def willingness_grid(self, *also: float) -> np.ndarray:
        """Prices on a log scale, across and including those at which the choice may turn, where information peaks."""
        ratios = self.cost_per_effect()
        ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
        turns = np.array([self.turning_point(), *(self.frontier.ratios if self.exclusive else ()), *also])
        turns = turns[turns > 0]
        ends = np.append(np.quantile(ratios, (0.002, 0.99)) if ratios.size else (1, SUM), turns)
        return np.unique([*np.geomspace(ends.min() / 1.5, ends.max() * 1.5, 60), *turns])


@dataclass(frozen=True)
class Stake:
    """What a choice has at stake, in a form that suits exclusive options and a shared budget alike.

    The choice is between pieces, each with a net benefit in every draw and a length, which is the share of the whole
    that it takes up. The best choice takes the pieces with the most benefit for their length, until the whole is used.
    An exclusive option has the length 1, so one is taken. A last piece, of no benefit, is to fund nothing. Benefits add
    up, so the best choice on any information follows from each piece's expected benefit given it.

    `gained` and `spent` are by draw and piece. `owners` gives each piece's option, as a position.
    """

    gained: np.ndarray
    spent: np.ndarray
    lengths: np.ndarray
    owners: np.ndarray

    @property
    def is_single(self) -> bool:
        """Whether one option takes all."""
        return bool((self.lengths == 1).all())

    def net_benefit(self, willingness: float) -> np.ndarray:
        return willingness * self.gained - self.spent

    def taken(self, expected: np.ndarray) -> np.ndarray:
        """The share of each piece that the best choice takes, for expected benefits with pieces on the last axis."""
        if self.is_single:
            return 1.0 * (expected.argmax(axis=-1)[..., None] == np.arange(len(self.lengths)))
        is_free = self.lengths == 0
        order = np.argsort(-expected / np.where(is_free, 1, self.lengths), axis=-1, kind="stable")
        lengths = self.lengths[order]
        room = 1 + lengths - lengths.cumsum(axis=-1)
        fitting = np.clip((room - 1e-12) / np.maximum(lengths - 2e-12, 1e-300), 0, 1)
        shares = np.empty(expected.shape)
        np.put_along_axis(shares, order, fitting, axis=-1)
        return np.where(is_free, expected > 0, shares)

    def by_option(self, amounts: np.ndarray) -> np.ndarray:
        """Totals over each option's pieces, which are on the last axis. To fund nothing comes last."""
        return amounts @ np.eye(self.owners[-1] + 1)[self.owners]

    def regret(self, benefit: np.ndarray) -> np.ndarray:
        """What today's best choice loses in each draw, beside the best for that draw."""
        today = benefit @ self.taken(benefit.mean(axis=0))
        best = benefit.max(axis=1) if self.is_single else (self.taken(benefit) * benefit).sum(axis=1)
        return best - today

    def value_of_perfect_information(self, benefit: np.ndarray) -> float:
        """EVPI: the expected gain from choosing after all uncertainty is gone. No study can be worth more."""
        return float(self.regret(benefit).mean())

    def chance_funded(self, benefit: np.ndarray) -> np.ndarray:
        """The share of draws whose own best choice funds each option, and then none. Tied rivals share a draw.

        Over willingness to pay, these are acceptability curves (Fenwick, Claxton and Sculpher 2001, Health Economics
        10:779). The likeliest to be best need not be the best on average, which is the one to choose.
        """
        if self.is_single:
            by_piece = np.ascontiguousarray(benefit.T)
            best = by_piece == by_piece.max(axis=0)
            return self.by_option((best / best.sum(axis=0)).mean(axis=1))
        funded = self.by_option(self.taken(benefit))[:, :-1] > 0
        return np.append(funded.mean(axis=0), np.mean(~funded.any(axis=1)))


@dataclass(frozen=True)
class Frontier:
    """The efficient frontier of exclusive options, from their mean costs and effects.

    `path` holds the positions of the efficient options, the cheapest first.

    Each of `ratios` is the incremental cost-effectiveness ratio of a step along it: above that willingness to pay, the
    later option is the better. An option is dominated if another does as much or more for no more cost, and
    extendedly so if a mixture of two others does. Options that are alike in both have one `status`.
    """

    path: list[int]
    ratios: np.ndarray
    status: list[str]

    @classmethod
    def of(cls, effect: np.ndarray, cost: np.ndarray) -> Self:
        def ratio(first: int, second: int) -> float:
            return (cost[second] - cost[first]) / (effect[second] - effect[first])

        status = [DOMINATED] * len(cost)
        path: list[int] = []
        for at in np.lexsort((-effect, cost)).tolist():
            if path and effect[at] <= effect[path[-1]]:
                continue
            while len(path) > 1 and ratio(path[-2], path[-1]) > ratio(path[-1], at) * (1 + 1e-9):
                status[path.pop()] = EXTENDEDLY_DOMINATED
            path.append(at)
            status[at] = EFFICIENT
        first_alike = ((effect[:, None] == effect) & (cost[:, None] == cost)).argmax(axis=1)
        return cls(path, np.diff(cost[path]) / np.diff(effect[path]), [status[at] for at in first_alike])


def best_split(budget: float, effect: np.ndarray, cost: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """The money for each option that gives the greatest expected effect, from arrays by draw and option.

    Less than the budget is spent if no more can do good. Costs must be positive.

    An option's expected effect is piecewise linear in its money, with a bend wherever one draw's capacity fills. Buying
    the steepest pieces first is then exactly optimal. Only effects that are harmful in some draws can make a later
    piece steeper than an earlier one; such pieces are pooled, and the split is optimal to within one pooled piece.
    """
    count, options = effect.shape
    lengths = []
    slopes = []
    for option in range(options):
        full_at = np.clip(cost[:, option] * capacity[:, option], 0, budget)
        order = np.argsort(full_at)
        length = np.diff(full_at[order], prepend=0)
        returns = (effect[:, option] / cost[:, option])[order]
        slope = returns[::-1].cumsum()[::-1] / count  # Only the draws that are not yet full gain.
        real = length > 0
        lengths.append(length[real])
        slopes.append(isotonic_regression(slope[real], weights=length[real], increasing=False).x if real.any() else [])
    owner = np.repeat(np.arange(options), [len(each) for each in lengths])
    length = np.concatenate(lengths)
    slope = np.concatenate(slopes)
    steepest = np.argsort(-slope, kind="stable")[: np.sum(slope > 0)]
    spent = np.diff(np.minimum(length[steepest].cumsum(), budget), prepend=0)
    return np.bincount(owner[steepest], spent, options).astype(float)


def units_bought(spending: np.ndarray, cost: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """What the money buys in each draw. Any beyond an option's capacity is wasted."""
    return np.minimum(spending / cost, capacity)

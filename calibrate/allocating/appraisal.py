"""What a plan is worth, on draws that had no part in choosing it: by line, beside other budgets, and beside others."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from ...diagnostics.stored.allocation import Allocation, Averted, OtherBudget, OtherView, Rival, Row, Share
from ...diagnostics.stored.posterior import by_draw
from ...diagnostics.stored.stored_run import StoredRun
from ...diagnostics.stored.summary import median_and_interval
from ...models.allocation import Effects, Goal, Ledger, Line, Market
from ..inference.change import Change
from ..inference.sample import spread_over
from ..runs.reopening import at_step_of_outcomes, has_same_code
from ..runs.results import result_nodes
from ..runs.run import Run
from .optimiser import Optimiser, Plan

type ByGoal = Mapping[Goal, np.ndarray]

GOALS: tuple[Goal, ...] = ("dalys", "infections")
_OTHER_BUDGETS = (0.5, 0.25, 2.0, 4.0)
_ROUGH_TOLERANCE = 3e-3
_DRAWS_JUDGED = 400
# Gauss and Legendre's two points, on the way from no programme to the whole plan.
_ON_THE_WAY = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_FURTHER_MONEY = 0.1
_FIRST_MONEY = 1e-3


class _Tried(NamedTuple):
    plan: Plan
    effects: Effects


@dataclass(frozen=True)
class Appraisal:
    """`people` is the `plan` in whole people, and `totals` are what the model's own results give it, by draw."""

    optimiser: Optimiser
    budget: float
    plan: Plan
    people: np.ndarray
    ledger: Ledger
    totals: ByGoal
    _tried: dict[float, _Tried] = field(default_factory=dict)

    @property
    def market(self) -> Market:
        return self.optimiser.market

    @property
    def goal(self) -> Goal:
        return self.optimiser.goal

    @property
    def lines(self) -> list[Line]:
        return self.optimiser.limits.offers.lines

    @cached_property
    def held_out(self) -> np.ndarray:
        """The draws that had no part in the choice."""
        return np.setdiff1d(np.arange(len(self.totals[self.goal])), self.optimiser.rows)

    @cached_property
    def judged(self) -> np.ndarray:
        """Some of those, evenly spread over the plan's effect, so that their quantiles are close to those of all."""
        ranked = self.held_out[np.argsort(self.totals[self.goal][self.held_out])]
        count = min(_DRAWS_JUDGED, len(ranked))
        return ranked[((np.arange(count) + 0.5) * len(ranked) / count).astype(int)]

    def record(self, years: range, rivals: list[Rival], official: Optimiser | None) -> Allocation:
        """All that a run keeps of the plan. `official` chooses on draws that are held to the official estimates."""
        effect = self.totals[self.goal]
        supply = self.optimiser.limits.supply
        return Allocation(
            budget=self.budget,
            years=(years[0], years[-1]),
            supply=supply if np.isfinite(supply) else None,
            goal=self.goal,
            lines_on_offer=len(self.lines),
            least_budget=self.least_budget,
            willingness_to_pay=self.market.willingness_to_pay,
            rows=list(self.rows(years)),
            yearly_cash=_estimate_of(self.ledger.yearly_cash),
            whole=self.whole(),
            groups=self.shares("product", "group"),
            places=self.shares("place"),
            lines=self.shares("product", "group", "place"),
            draws_chosen_on=len(self.optimiser.rows),
            draws_judged_on=len(self.held_out),
            effect_chosen_on=effect[self.optimiser.rows].mean(),
            effect_judged_on=effect[self.held_out].mean(),
            budgets=self.other_budgets(),
            worth_up_to=self.worth_up_to(),
            rivals=rivals,
            official=self.if_official(official) if official else None,
        )

    def whole(self) -> Averted:
        return Averted(cash=self.ledger.cash.sum(), **_estimates(self.totals))

    def rows(self, years: range) -> Iterator[Row]:
        """The rows of `allocation.csv`: by year, and then by cash."""
        ledger = self.ledger
        is_needed = self.market.rows_needed(self.people)
        for column, year in enumerate(years):
            for line in np.argsort(-ledger.cash.sum(axis=1), kind="stable"):
                if is_needed[line, column]:
                    needs = {name: getattr(ledger, name)[line, column] for name in ("starts", "doses", "cash")}
                    yield Row(year=year, **self.lines[line]._asdict(), people=self.people[line, column], **needs)

    # By line.

    @cached_property
    def _by_line(self) -> ByGoal:
        """Each line's effect, by judged draw. Lines interact, so the total is shared out as Aumann and Shapley do."""
        found = {}
        for goal in GOALS:
            gradients = sum(self.market.gradient(share * self.people, self.judged, goal) for share in _ON_THE_WAY)
            parts = np.sum(gradients * self.people, axis=2)
            whole = parts.sum(axis=1)
            found[goal] = parts * (self.totals[goal][self.judged] / np.where(whole == 0, 1, whole))[:, None]
        return found

    @cached_property
    def _further_per_dollar(self) -> np.ndarray:
        """By judged draw, what the best use of a little more money averts for each dollar."""
        limits = self.optimiser.limits
        more = limits.best(self.plan.gains, (1 + _FURTHER_MONEY) * self.budget, low=self.plan.people).people
        before = self._try(self.budget).effects
        after = self.market.effects(more, self.judged)
        extra_cash = np.mean(after.cash - before.cash)
        if extra_cash < _FIRST_MONEY * self.budget:
            return np.zeros(len(self.judged))
        return (getattr(after, self.goal) - getattr(before, self.goal)) / extra_cash

    def shares(self, *by: str) -> list[Share]:
        """The funded lines, added up by these of their fields, with the most cash first."""
        members: dict[tuple[str, ...], list[int]] = {}
        for line in np.flatnonzero(self.people.any(axis=1)).tolist():
            members.setdefault(tuple(getattr(self.lines[line], name) for name in by), []).append(line)
        shares = [
            self._share(dict(zip(by, key, strict=True)), lines, len(members) == 1) for key, lines in members.items()
        ]
        return sorted(shares, key=lambda share: -share.cash)

    def _share(self, names: Mapping[str, Any], lines: list[int], is_whole: bool) -> Share:
        effects: ByGoal = {goal: self._by_line[goal][:, lines].sum(axis=1) for goal in GOALS}
        shown = self.totals if is_whole else effects
        cash = self.ledger.cash[lines].sum()
        at_half = None
        if self._can_meet_floors(self.budget / 2):
            at_half = self._try(self.budget / 2).plan.people[lines].sum() / self.people[lines].sum()
        return Share(
            **names,
            cash=cash,
            **_estimates(shown),
            coverage=self.people[lines].sum() / self.market.sizes[lines].sum(),
            cash_per_effect=_cash_per(cash, shown[self.goal]),
            chance=np.mean(effects[self.goal] > cash * self._further_per_dollar),
            at_half=at_half,
        )

    # Other budgets.

    @cached_property
    def least_budget(self) -> float:
        return self.optimiser.limits.least_budget()

    def _can_meet_floors(self, budget: float) -> bool:
        return budget > (1 + 1e-6) * self.least_budget

    def _try(self, budget: float) -> _Tried:
        if budget not in self._tried:
            plan = self.plan
            if budget != self.budget:
                nearest = min([self.budget, *self._tried], key=lambda other: abs(np.log(other / budget)))
                plan = self.optimiser.best(budget, self._try(nearest).plan, _ROUGH_TOLERANCE)
            self._tried[budget] = _Tried(plan, self.market.effects(plan.people, self.judged))
        return self._tried[budget]

    def _at_margin(self, budget: float) -> tuple[float, float]:
        """The DALYs that the last discounted dollar of a budget averts, and the dollars that it saves."""
        plan, effects = self._try(budget)
        effect = getattr(effects, self.goal).mean()
        if plan.marginal <= 0 or effect <= 0:
            return 0.0, 0.0
        share = plan.marginal / effect * effects.cash.mean() / effects.cost.mean()
        return share * effects.dalys.mean(), share * effects.savings.mean()

    def other_budgets(self) -> list[OtherBudget]:
        """The best plans within a quarter to four times the budget, but for those that cannot meet the floors."""
        found = []
        for times in (1.0, *(times for times in _OTHER_BUDGETS if self._can_meet_floors(times * self.budget))):
            plan, effects = self._try(times * self.budget)
            averted: ByGoal = {goal: getattr(effects, goal) for goal in GOALS}
            dalys, savings = self._at_margin(times * self.budget)
            summary = self.whole() if times == 1 else Averted(cash=effects.cash.mean(), **_estimates(averted))
            found.append(
                OtherBudget(
                    **summary.model_dump(),
                    times=times,
                    people=(self.people if times == 1 else plan.people).sum(axis=0).mean(),
                    mean_effect=averted[self.goal].mean(),
                    last_daly=(1 - savings) / dalys if dalys > 0 else None,
                )
            )
        return sorted(found, key=lambda each: each.times)

    def worth_up_to(self) -> float | None:
        """The yearly budget whose last dollar is just worth it. None if not even the first beyond the floors is."""

        def surplus(budget: float) -> float:
            dalys, savings = self._at_margin(budget)
            return self.market.willingness_to_pay * dalys + savings - 1

        tried = sorted({self.budget, *self._tried})
        while surplus(tried[-1]) > 0:  # This ends, since at last there is nobody left to reach.
            tried.append(4 * tried[-1])
        high = next(budget for budget in tried if surplus(budget) <= 0)
        first = self.least_budget + _FIRST_MONEY * self.ledger.cash.sum(axis=0).max()
        low = max((budget for budget in tried if budget < high), default=first)
        if not 0 < low < high or surplus(low) <= 0:
            return None
        return _root_on_log_scale(surplus, low, high)

    # Other plans.

    def if_official(self, other: Optimiser) -> OtherView:
        """The best plan on the draws of `other`, beside this one on the same draws."""
        best = np.round(other.best(self.budget, tolerance=_ROUGH_TOLERANCE).people)
        ours = other.market.effects(self.people, other.rows)
        cash = other.market.ledger(best).cash.sum(axis=1)
        by_group: dict[tuple[str, str], float] = defaultdict(float)
        for line in np.flatnonzero(cash).tolist():
            by_group[self.lines[line].product, self.lines[line].group] += cash[line]
        kept = np.minimum(cash, self.ledger.cash.sum(axis=1)).sum()
        return OtherView(
            cash=[(*key, amount) for key, amount in by_group.items()],
            moved=1 - kept / cash.sum() if cash.any() else 0,
            best=getattr(other.market.effects(best, other.rows), self.goal).mean(),
            ours=getattr(ours, self.goal).mean(),
            **_estimates({goal: getattr(ours, goal) for goal in GOALS}),
        )


def averted_in(run: StoredRun) -> ByGoal:
    """What a run's one programme averts, by draw."""
    return {goal: _outcome(run.draws, f"{goal}_averted")[:, 0] for goal in GOALS}


def own_programmes(parent: Run, priced: Change, values: np.ndarray, goal: Goal) -> Iterator[Rival]:
    """The study's own programmes, at the plan's prices. `values` are the draws at those prices."""
    results = parent.draws
    if not (priced.is_empty and has_same_code(parent)):
        flat = values.reshape(1, -1, values.shape[-1])
        some = flat[:, spread_over(flat.shape[1], _DRAWS_JUDGED)]
        nodes = result_nodes(at_step_of_outcomes(parent, priced.new), some, only_what_ifs=True)
        results = xr.DataTree.from_dict(nodes)
    if "/outcomes/total_cash" not in results.groups:
        return
    for at, name in enumerate(np.asarray(results["outcomes/total_cash"]["programme"]).tolist()):
        cash = _outcome(results, "total_cash")[:, at].mean()
        averted: ByGoal = {each: _outcome(results, f"{each}_averted")[:, at] for each in GOALS}
        yield Rival(name=name, cash=cash, **_estimates(averted), cash_per_effect=_cash_per(cash, averted[goal]))


def _outcome(results: Any, name: str) -> np.ndarray:
    return by_draw(results[f"outcomes/{name}"][name])


def _estimate_of(draws: np.ndarray) -> Any:
    """The median and 95% interval of draws, as a list; or for each of their columns, a list of such."""
    return median_and_interval(draws[None]).T.tolist()


def _estimates(averted: ByGoal) -> dict[str, Any]:
    return {goal: _estimate_of(averted[goal]) for goal in GOALS}


def _cash_per(cash: float, effect: np.ndarray) -> Any:
    return _estimate_of(np.divide(cash, effect, out=np.full(len(effect), np.inf), where=effect > 0))


def _root_on_log_scale(function: Callable[[float], float], low: float, high: float) -> float:
    """To within about 5%. The ends are passed exactly as they are, since the function has met them already."""

    def between(share: float) -> float:
        return high if share == 1 else low * (high / low) ** share

    share: Any = brentq(lambda share: function(between(share)), 0, 1, xtol=0.1 / np.log(high / low))
    return between(share)

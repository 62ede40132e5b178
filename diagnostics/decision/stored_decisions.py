"""The decisions that a run holds."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core.names import capital, plain_name, plain_unit, priced
from ...core.words import number
from ..stored.pooled import Pooled, by_draw
from ..stored.summary import results_in
from .decisions import SUM, Choice


@dataclass(frozen=True)
class StoredDecision:
    """The arrays hold the draws that are `defined` for every option.

    `options` and `titles`, which are their plain words, end with what stands if none is funded. That is the model's
    comparator if it `has_comparator`; `choice` is counted from its effect and cost, which are the `baseline`.
    """

    name: str
    label: str
    options: list[str]
    titles: list[str]
    effect_unit: str
    money: str
    choice: Choice
    defined: np.ndarray
    baseline: tuple[np.ndarray, np.ndarray]
    has_comparator: bool
    willingness_to_pay: float | None

    @property
    def currency(self) -> str:
        return plain_unit(self.money)

    @property
    def price_unit(self) -> str:
        """From "infections averted", "US$ per infection averted"."""
        one, found = re.subn(
            r"^([\w -]*?\w)s(?= (averted|prevented|gained|saved))|^([A-Z]+|life.year)s$", r"\1\3", self.effect_unit
        )
        return f"{self.currency} per {one if found else 'unit of effect'}"

    @property
    def totals(self) -> tuple[np.ndarray, np.ndarray]:
        """The effect and the cost as the model gave them, by draw and for all of `options`."""
        effect, cost = self.baseline
        return np.c_[self.choice.effect + effect, effect], np.c_[self.choice.cost + cost, cost]

    def price(self, asked: float | None) -> tuple[float, str]:
        """The willingness to pay at which to advise, and why that one. NaN if nothing suggests any."""
        if price := asked or self.willingness_to_pay:
            return price, "as asked" if asked else "as the study sets it"
        if np.isnan(price := self.choice.turning_point()):
            return price, ""
        if self.choice.exclusive:
            before, after = (self.titles[at] for at in self.choice.frontier.path[:2])
            return price, f"where the best choice turns from {before} to {after}"
        return price, f"where {self.titles[int(np.argmax(self.choice.break_evens() == price))]} breaks even"

    def stake_in_words(self, budget: float | None = None) -> str:
        amount = priced(number(budget or SUM, 12), self.money)
        if self.choice.exclusive:
            return f"the choice of one option{f' within {amount}' if budget else ''}"
        return f"a budget of {amount}" if budget else f"the next {amount}"


def decisions_in(pooled: Pooled) -> Iterator[StoredDecision]:
    labels = pooled.record.info.get("labels") or {}
    for result in results_in(pooled.record.draws, "decisions"):
        stored = [result, *(pooled.array(f"decisions/{result.name}", name) for name in ("cost", "capacity"))]
        effect, cost, capacity = map(by_draw, stored)
        defined = (np.isfinite(effect + cost) & ~np.isnan(capacity)).all(axis=1)
        effect, cost, capacity = effect[defined], cost[defined], capacity[defined]
        if exclusive := bool(result.attrs.get("exclusive")):
            effect, cost, capacity = effect * capacity, cost * capacity, np.ones_like(capacity)
        given, comparator = result[result.dims[2]].values.tolist(), result.attrs.get("comparator")
        others = np.array([str(option) != comparator for option in given])
        order = np.argsort(~others, kind="stable").tolist()
        baseline = effect[:, ~others].sum(axis=1, keepdims=True), cost[:, ~others].sum(axis=1, keepdims=True)
        yield StoredDecision(
            str(result.name),
            result.attrs["label"],
            [str(given[at]) for at in order] + ["(none)"] * bool(others.all()),
            [capital(plain_name(given[at], labels)) for at in order] + ["Fund none"] * bool(others.all()),
            result.attrs["unit"],
            stored[1].attrs["unit"],
            Choice(effect[:, others] - baseline[0], cost[:, others] - baseline[1], capacity[:, others], exclusive),
            defined,
            baseline,
            not others.all(),
            result.attrs.get("willingness_to_pay"),
        )

"""Decisions: which option is best, what it is worth to know more, and how to spend a budget."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .....core.words import percent
from ....decision.stored_decisions import StoredDecision, decisions_in
from ....render.blocks import Block, Text
from ....stored.pooled import FEWEST_DRAWS
from ....text.csv_text import as_csv
from ..subject import Subject
from .advice import advice, spending_in_words
from .information import acceptability, information
from .options import budget_table, options_table
from .plane import plane


def _well_drawn(subject: Subject) -> Iterator[StoredDecision]:
    return (decision for decision in decisions_in(subject) if decision.defined.sum() >= FEWEST_DRAWS)


def leading_options(subject: Subject) -> Iterator[Block]:
    """For the first screen."""
    for decision in _well_drawn(subject):
        yield Text(decision.label, "heading")
        yield Text(" ".join(advice(subject, decision)))
        if subject.budget is not None:
            yield Text(spending_in_words(subject, decision, subject.budget))


def advice_in_words(subject: Subject) -> Iterator[str]:
    return (f"{each.label}. {' '.join(advice(subject, each))}" for each in _well_drawn(subject))


def budget_in_words(subject: Subject) -> Iterator[str]:
    """For each decision, the best use of the budget and its effect; nothing if no budget was given."""
    if subject.budget is not None:
        yield from (spending_in_words(subject, decision, subject.budget) for decision in _well_drawn(subject))


def decisions(subject: Subject) -> Iterator[Block]:
    for decision in decisions_in(subject):
        if not decision.defined.all():
            share = percent(1 - decision.defined.mean())
            yield Text(f"{decision.label}: {share} of draws leave an option undefined, and are left out.", "warning")
        if decision.defined.sum() < FEWEST_DRAWS:
            continue
        yield options_table(subject, decision)
        if not decision.choice.exclusive:
            hint = Text("To split a budget between these options: prepcal report RUN --budget AMOUNT", "note")
            yield hint if subject.budget is None else budget_table(subject, decision, subject.budget)
        yield plane(subject, decision)
        yield from acceptability(subject, decision)
        yield from information(subject, decision)


def draw_files(subject: Subject) -> Iterator[tuple[str, bytes]]:
    """As R's BCEA and dampack take them: a row a draw and a column an option, with the comparator first."""
    for decision in _well_drawn(subject):
        options = pd.Index(np.roll(decision.options, 1))
        effect, cost = (pd.DataFrame(np.roll(each, 1, axis=1), columns=options) for each in decision.totals)
        parameters = pd.DataFrame(subject.posterior[decision.defined], columns=pd.Index(subject.names))
        for name, table in {"effect": effect, "cost": cost, "parameters": parameters}.items():
            yield f"{decision.name}_{name}.csv", as_csv(table, trusted=subject.record.converged)

"""The first screen: the headline outcomes, what the advice rests on, and the caveats that matter."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import pandas as pd

from ....core.notices import Notice, note
from ....core.words import brief_estimate, unit_in_words
from ...criticism.warnings import assumptions, routine_notes, run_warnings
from ...decision.advice import Decision, decisions_with_draws
from ...decision.robustness import advised, assumed_costs, assumed_drivers, leading_option
from ...render.blocks import Block, Bullets, Cell, Table, Text
from ...render.panels import BLUE
from ...render.strips import interval_strip, span_of
from ...stored.meanings import result_notes
from ...stored.posterior import Headline
from .official import SHOWN_HERE
from .view import RunView, with_unit

STRUCTURE = "The intervals cover the parameters' uncertainty, not the model's structure."
_MOST_NOTES = 1


def answers(view: RunView) -> Iterator[Block]:
    """A table for each outcome that has headlines."""
    if not view.headlines:
        yield Text("This model names no headline outcome. Its fit and its parameters follow.", "note")
        return
    yield Text("Each figure is the median, then the range that holds the value with 95% probability.", "note")
    for _, headlines in groupby(view.headlines, lambda headline: headline.outcome):
        yield _headline_table(view, list(headlines))


def _headline_table(view: RunView, headlines: Sequence[Headline]) -> Table:
    first = headlines[0]
    figures = [figure for each in headlines for figure in each.summary]
    span = (0, 100) if first.chance else span_of(figures, from_zero=True)
    rows = [_headline_row(view, headline, span) for headline in headlines]
    title = with_unit(first.label, unit_in_words(first.unit))
    data = pd.DataFrame([each.cell | {"median": each.centre, "low": each.low, "high": each.high} for each in headlines])
    _, shared = view.own_and_shared(first)
    return Table(f"headline_{first.outcome}", title, rows, data.assign(unit=first.unit), shared, unfolded=6)


def _headline_row(view: RunView, headline: Headline, span: tuple[float, float]) -> dict[str, Any]:
    if headline.chance:
        middle = view.percent(headline.centre / 100)
        interval = "chance"
    else:
        middle, interval = brief_estimate(*headline.summary, headline.unit, view.effective, headline.draws)
    own, _ = view.own_and_shared(headline)
    return {
        "Of": own,
        "Median": middle,
        "95% interval": Cell(interval, view.undefined_in(headline.undefined), headline.undefined >= 0.05),
        "Drawn": interval_strip([(headline.summary, BLUE)], f"{middle}, {interval}", span, ends=False),
    }


def basis_of_advice(view: RunView) -> Iterator[Block]:
    """Where each decision's threshold came from, and the assumed figures that drive its advice."""
    notices = [each for decision in decisions_with_draws(view) for each in _basis(view, decision)]
    yield from map(view.paragraph, dict.fromkeys(notices))


def _basis(view: RunView, decision: Decision) -> Iterator[Notice]:
    record = view.run.record
    threshold = decision.willingness_to_pay
    if threshold and not view.willingness_to_pay:
        source = next((each for name, each in record.sources.items() if record.options.get(name) == threshold), "")
        if source or threshold == decision.usual_willingness_to_pay:
            yield note("official.threshold", source=source.rstrip("."))
    price, _ = decision.price(view.willingness_to_pay)
    at = leading_option(decision, advised(decision, view.effective, view.willingness_to_pay))
    drivers = [] if at is None else assumed_drivers(view, decision, at, price)
    costs = assumed_costs(view, decision)
    if drivers or costs:
        yield note("official.assumed_behind", drivers=_described(view, drivers), costs=_described(view, costs))


def _described(view: RunView, parameters: Sequence[str]) -> list[str]:
    return [f'"{view.words.parameter(name)}"' for name in parameters]


def caveats(view: RunView) -> Iterator[Block]:
    """The run's warnings, and then the model's own caveats, its assumptions and the notes on its inputs."""
    record = view.run.record
    warnings = run_warnings(view.run)
    above = result_notes(view.run) if record.allocation else []  # They follow an allocation's table.
    yield from (view.paragraph(each) for each in warnings if each.code not in SHOWN_HERE and each not in above)
    notices = [*record.caveats, *assumptions(view.run)]
    if record.unsolved:
        notices.append(note("criticism.unsolved", points=record.unsolved))
    if len(notes := routine_notes(view.run)) <= _MOST_NOTES:
        notices += notes
    else:
        notices.append(note("report.notes_are_below", count=len(notes)))
    yield Bullets("", list(dict.fromkeys(map(view.say, notices))) or [STRUCTURE])
    if warnings:
        yield view.paragraph(note("report.see_troubleshooting"))

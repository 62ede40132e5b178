"""The first screen: the headline outcomes, and the caveats that matter."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import pandas as pd

from ....core.notices import note
from ....core.words import brief_estimate, unit_in_words
from ...criticism.warnings import assumptions, routine_notes, run_warnings
from ...render.blocks import Block, Bullets, Cell, Table, Text
from ...render.panels import BLUE
from ...render.strips import interval_strip, span_of
from ...stored.posterior import Headline
from .view import RunView

STRUCTURE = "The intervals cover the parameters' uncertainty, not the model's structure."
_MOST_NOTES = 2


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
    unit = unit_in_words(first.unit)
    title = f"{first.label} ({unit})" if unit else first.label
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


def caveats(view: RunView) -> Iterator[Block]:
    """The run's warnings, and then the model's own caveats, its assumptions and the notes on its inputs."""
    record = view.run.record
    warnings = run_warnings(view.run)
    yield from map(view.paragraph, warnings)
    notices = [*record.caveats, *assumptions(view.run)]
    if record.unsolved:
        notices.append(note("criticism.unsolved", points=record.unsolved))
    if len(notes := routine_notes(view.run)) <= _MOST_NOTES:
        notices += notes
    else:
        notices.append(note("report.notes_are_below", count=len(notes)))
    yield Bullets("", [view.say(notice) for notice in notices] or [STRUCTURE])
    if warnings:
        yield view.paragraph(note("report.see_troubleshooting"))

"""One printed page for someone who decides.

The advice, every warning, and what each name stands for are given whole, even if they need a second page. The room that
they leave goes to further results, the study's caveats and a figure, and the brief counts what it leaves to the report.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from textwrap import shorten
from typing import TYPE_CHECKING, Any

import numpy as np

from ....core.names import capital, cell_name, plain_unit
from ....core.words import brief_estimate, counted, estimate, unit_in_words
from ...criticism.warnings import assumptions, run_warnings
from ...render.blocks import Block, Bullets, Cell, Figure, Section, Table, Text
from ...render.page import Banner, render_page, run_banner
from ...render.panels import BLUE, Panel
from ...render.paper import PAGE_LINES, lines_of, lines_of_heading
from ...stored.meanings import result_notes
from ...stored.posterior import Headline
from ...stored.record import Change, Summary
from ...stored.summary import SHARES
from . import allocation, official
from .advice import advice_in_words, budget_in_words
from .changes import edits_in_words, headlines_before, news_in_words, scenario_in_words
from .contents import blocks_of
from .decisions import undefined_draws
from .meanings import meanings_in_words
from .opening import STRUCTURE, basis_of_advice
from .results import trajectories
from .view import RunView, joined, summary_in, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_TITLE = 105
_LONGEST_QUESTION = 210
# Printed lines of results: those that are given however full the page, and the most that are given.
_RESULT_LINES = (17, 26)
_MOST_COLUMNS = 3
_MOST_PARAMETERS = 6
_PLAN_ROWS = 5
_PLAN_YEARS = 6
_ESTIMATE = "Estimate (95% interval)"
_PASSED = Banner(True, "The fit passed every check.", ["That vouches for the arithmetic, and not for the model."])


def render_brief(view: RunView) -> str:
    """A run's `brief.html`."""
    return render_page("brief.html", **_contents(view))


def brief_files(view: RunView) -> dict[str, bytes]:
    """The brief as a page and as a Word document that can be edited, by suffix."""
    from ...render.word import word_document  # A fit does without python-docx.

    contents = _contents(view)
    return {"html": render_page("brief.html", **contents).encode(), "docx": word_document(**contents)}


def _contents(view: RunView) -> dict[str, Any]:
    """What the brief holds. That of a failed run gives the failures, and no result."""
    record = view.run.record
    title = _cut(record.title, _LONGEST_TITLE)
    lead = _cut(allocation.question(view), _LONGEST_QUESTION)
    if not record.converged:
        refusal = "NOT TRUSTED: this run failed its checks, so it gives no answer. Base no decision on it."
        verdict = replace(run_banner(view.run), title=refusal)
        return {"title": title, "lead": lead, "verdict": verdict, "sections": []}
    preface = blocks_of(view, official.preface)
    sections = _sections(view, PAGE_LINES - lines_of_heading(title, lead) - lines_of(*preface))
    return {"title": title, "lead": lead, "preface": preface, "verdict": _PASSED, "sections": sections}


def _sections(view: RunView, room: float) -> list[Section]:
    """The sections, within so many lines if what must be said allows it."""
    care = Section("care", "Read with care", blocks_of(view, warnings))
    if view.run.record.allocation:
        sections = [Section("plan", "The allocation", blocks_of(view, plan))]
        figures = []
    else:
        advice = blocks_of(view, verdicts)

        def answered(most: int) -> list[Section]:
            results = blocks_of(view, partial(_results, advice, most))
            changed = Section("changes", "What changed", blocks_of(view, partial(_changes, results)))
            return [Section("answer", "The answer", [*advice, *results]), *([changed] if changed.blocks else [])]

        fewest, most = _RESULT_LINES
        spare = room - lines_of(*answered(fewest), care, Bullets("", _caveats(view)))
        sections = answered(int(np.clip(fewest + spare, fewest, most)))
        figures = blocks_of(view, figure)
    room -= lines_of(*sections, care)
    caveats = _within(_caveats(view), room)
    if lines_of(caveats, *figures) > room:
        figures = []
    return [*sections, replace(care, blocks=[*figures, *care.blocks, caveats])]


# What is never left out.


def plan(view: RunView) -> Iterator[Block]:
    """Who gets what, the totals of the first years, and all that follows."""
    if not (found := view.run.record.allocation):
        return
    yield allocation.who_gets_what(view, found, _PLAN_ROWS)
    table = allocation.by_year(found, with_intervals=False)
    left = len(table.rows) - _PLAN_YEARS
    caption = f"The full report has {counted(left, 'more year')}." if left > 0 else ""
    yield replace(table, title="", rows=table.rows[:_PLAN_YEARS], caption=caption, unfolded=_PLAN_YEARS)
    yield Bullets("", allocation.findings(view, found))


def verdicts(view: RunView) -> Iterator[Block]:
    """The advice, and whether it changes if the official estimates are right."""
    if view.has_enough_draws:
        yield from map(Text, [*budget_in_words(view), *advice_in_words(view)])
        yield from official.verdicts_if_right(view)


def warnings(view: RunView) -> Iterator[Block]:
    """Every warning of the run, and what its advice assumes."""
    record = view.run.record
    notices = [each for each in run_warnings(view.run) if each.code not in official.FITTING_CODES]
    notices += [*(record.update.conflicts if record.update else ()), *undefined_draws(view)]
    sentences = [*map(view.say, notices), *(text for text, is_warning in scenario_in_words(view) if is_warning)]
    if view.has_enough_draws:
        sentences.append(" ".join(each.text for each in basis_of_advice(view) if isinstance(each, Text)))
    yield Bullets("", list(dict.fromkeys(filter(None, sentences))))


def _changes(results: Sequence[Block], view: RunView) -> Iterator[Block]:
    """What differs from the earlier run, if there is one. What the `results` describe is not described again."""
    record = view.run.record
    if record.scenario:
        rows = (row for each in results if isinstance(each, Table) for row in each.rows)
        described = {cell.text for row in rows for cell in row.values() if isinstance(cell, Cell) and cell.detail}
        sentences = list(edits_in_words(view, described)) or ["No input was changed."]
        yield Bullets("", [*sentences[:-1], f"{sentences[-1]} The fit to the surveys is the same."])
    elif record.update:
        yield Bullets("", [*_largest_move(view, record.update.changes), *news_in_words(view, 1, with_odds=False)])


def _largest_move(view: RunView, changed: Sequence[Change]) -> Iterator[str]:
    if shifts := [abs(each.shift) for each in changed if each.headline and each.shift is not None]:
        yield f"The main result that moved most did so by {view.percent(max(shifts))} of its earlier interval's width."


# The main results.


def _results(advice: Sequence[Block], most: int, view: RunView) -> Iterator[Block]:
    """The main results that fit in `most` lines, and what each name in them or in the `advice` stands for."""
    if not view.headlines:
        yield from _parameters(view)
    tables: list[Table] = []
    shown: list[Headline] = []
    for rows in _grids(view):
        # Part of a list would pass for all of it, so only the first is ever cut.
        while not tables and len(rows) > 1 and lines_of(_table(view, rows)) > most:
            rows = rows[: min(len(rows) - 1, most)]
        if tables and lines_of(*tables, _table(view, rows)) > most:
            break
        tables.append(_table(view, rows))
        shown += [headline for row in rows for headline in row]
    yield from tables

    record = view.run.record
    remarks = ["If the model is right, the true value lies in its interval with 95% probability."]
    if not (record.scenario or record.update):
        remarks.append(f"This is a first fit, to {view.fitted_to('figure')}.")
    if left := len(view.headlines) - len(shown):
        remarks.append(f"The full report has {counted(left, 'more main result')}.")
    yield Text(" ".join(remarks), "note")
    in_tables = meanings_in_words(view, {label for headline in shown for label in headline.cell.values()})
    said = " ".join(each.text for each in advice if isinstance(each, Text))
    for name, meaning in meanings_in_words(view).items():
        if name in said and name not in in_tables and meaning.casefold() not in said.casefold():
            yield Text(f"{name}: {meaning}.", "note")


def _grids(view: RunView) -> list[list[list[Headline]]]:
    """The headlines by table, row and column.

    Outcomes of the same things, such as programmes, stand side by side. Those that are one figure share a list.
    """
    grids: list[list[list[Headline]]] = []
    last = None
    for _, group in groupby(view.headlines, lambda headline: headline.outcome):
        headlines = list(group)
        cells = [each.cell for each in headlines]
        is_lone = len(cells) == 1 and not meanings_in_words(view, cells[0].values())
        if is_lone and last == []:
            grids[-1].append(headlines)
        elif cells == last and len(grids[-1][0]) < _MOST_COLUMNS:
            grids[-1] = [[*row, each] for row, each in zip(grids[-1], headlines, strict=True)]
        else:
            grids.append([[each] for each in headlines])
        last = [] if is_lone else cells
    return grids


def _table(view: RunView, grid: Sequence[Sequence[Headline]]) -> Table:
    before = headlines_before(view)
    rows = []
    for headlines in grid:
        first = headlines[0]
        own, shared = view.own_and_shared(first)
        meaning = "; ".join(meanings_in_words(view, first.cell.values()).values())
        if meaning or headlines[1:] or sum(other[0].outcome == first.outcome for other in grid) > 1:
            row = {shared: Cell(own, meaning)}
            for each in headlines:
                heading = _label(each) if _label(each) not in row else f"{_label(each)}: {view.plain(each.outcome)}"
                row[heading] = _estimate(view, each, before)
        else:
            name = joined(": ", _label(first), cell_name(first.cell, view.labels))
            row = {"Result": Cell(name), _ESTIMATE: _estimate(view, first, before)}
        rows.append(row)
    return Table("", "", rows, unfolded=len(rows))


def _label(headline: Headline) -> str:
    return with_unit(headline.label, unit_in_words(headline.unit))


def _estimate(view: RunView, headline: Headline, before: Mapping[tuple[str, str], Summary]) -> Cell:
    """With what it was before an update or a scenario, if that moved it."""
    was = ""
    if headline.key in before:
        was = f"before: {_in_words(view, headline, np.array(before[headline.key], dtype=float).tolist())}"
    now = _in_words(view, headline, headline.summary, headline.draws)
    return Cell(joined(", ", now, view.undefined_in(headline.undefined)), was)


def _in_words(view: RunView, headline: Headline, summary: Sequence[float], draws: np.ndarray | None = None) -> str:
    if headline.chance:
        return f"{view.percent(summary[0] / 100)} chance"
    middle, interval = brief_estimate(summary[0], summary[1], summary[2], headline.unit, view.effective, draws)
    return f"{middle} ({interval})" if interval else middle


def _parameters(view: RunView) -> Iterator[Block]:
    shown = view.priors[:_MOST_PARAMETERS]
    rows = [
        {"Parameter": view.parameter_cell(position), _ESTIMATE: view.estimate(summary_in(row))}
        for position, row in enumerate(shown)
    ]
    which = "its parameters" if len(shown) == len(view.priors) else "its first parameters"
    yield Text(f"This model names no main result. These are {which}.")
    yield Table("", "", rows, unfolded=len(rows))


# What takes the room that is left.


def _caveats(view: RunView) -> list[str]:
    """The study's own caveats, the model's notes on its results, and what was assumed: the gravest first."""
    notes = [each for each in result_notes(view.run) if each.severity == "note"]
    notices = [*view.run.record.caveats, *notes, *assumptions(view.run)]
    return list(dict.fromkeys(map(view.say, notices))) or [STRUCTURE]


def _within(caveats: Sequence[str], room: float) -> Bullets:
    """The first caveat, and as many more as fit, with a count of the rest."""

    def first(count: int) -> Bullets:
        left = len(caveats) - count
        return Bullets("", [*caveats[:count], *[f"The full report has {counted(left, 'more caveat')}."] * bool(left)])

    return next((each for each in map(first, range(len(caveats), 1, -1)) if lines_of(each) <= room), first(1))


def figure(view: RunView) -> Iterator[Block]:
    """The model through the surveys, if it has time. Otherwise the spread of the first result or parameter."""
    if drawn := [each for each in trajectories(view) if each.panels]:
        chosen = max(drawn, key=lambda each: len(each.legend))  # Surveys add to a legend.
        panel = chosen.panels[0]
        title = _cut(f"{chosen.title}: {panel.title}", _LONGEST_TITLE)
        yield replace(chosen, title=title, panels=[replace(panel, title="")], caption="")
    elif headline := next((each for each in view.varying if not each.chance), None):
        yield from _spread(view.headline_name(headline), headline.draws, headline.unit)
    else:
        yield from _spread(view.words.parameter(view.names[0]), view.values[:, 0], view.priors[0]["unit"])


def _spread(title: str, draws: np.ndarray, unit: str) -> Iterator[Figure]:
    draws = draws[np.isfinite(draws)]
    if draws.size:
        alt = f"How likely each value is, from {estimate(*np.quantile(draws, SHARES))}."
        panel = Panel("", partial(_draw_spread, draws), capital(plain_unit(unit)), "Chance (percent)", alt)
        yield Figure("", _cut(title, 2 * _LONGEST_TITLE), [panel])


def _draw_spread(draws: np.ndarray, axes: "Axes") -> None:
    counts, edges = np.histogram(draws, 24, tuple(np.quantile(draws, (0.002, 0.998))))
    axes.stairs(100 * counts / len(draws), edges, fill=True, color=BLUE, alpha=0.7)


def _cut(title: str, letters: int) -> str:
    return shorten(title, letters, placeholder=" …")

"""One printed page for someone who decides. Each part has a share of it, and says what it leaves to the report."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import ceil
from textwrap import shorten
from typing import TYPE_CHECKING, Any

import numpy as np

from ....core.names import capital, plain_unit
from ....core.words import brief_estimate, counted, estimate, unit_in_words
from ...criticism.warnings import assumptions, run_warnings
from ...render.blocks import Block, Bullets, Cell, Figure, Section, Table, Text
from ...render.page import Banner, render_page, run_banner
from ...render.panels import BLUE, Panel
from ...stored.meanings import result_notes
from ...stored.posterior import Headline
from ...stored.record import Change, Summary
from ...stored.summary import SHARES
from . import allocation
from .advice import advice_in_words, budget_in_words
from .changes import changed_inputs, headlines_before, news_in_words
from .contents import blocks_of
from .meanings import meanings_in_words
from .official import advice_if_right_in_words, preface
from .opening import STRUCTURE, basis_of_advice
from .results import trajectories
from .view import RunView, joined, summary_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each part's share, in printed lines of about this many letters.
_LETTERS = 105
_ANSWER_LINES = 12
_ADVICE_LINES = 7
_MEANING_LINES = 4
_CHANGE_LINES = 7
_CAVEAT_LINES = 12
_FAILURE_LINES = 20
_FINDING_LINES = 13
_PLAN_ROWS = 4
_PLAN_YEARS = 6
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
    heading: dict[str, Any] = {"title": _cut(record.title, 1), "lead": _cut(allocation.question(view), 2)}
    if not record.converged:
        title = "NOT TRUSTED: this run failed its checks, so it gives no answer. Base no decision on it."
        verdict = Banner(False, title, _within(run_banner(view.run).sentences, _FAILURE_LINES, "reason"))
        return heading | {"verdict": verdict, "sections": []}
    parts = {"The answer": answer, "What changed": changes, "": figure}
    if record.allocation:
        parts = {"The allocation": plan, "Year by year": plan_by_year}
    heading["preface"] = [
        replace(each, text=_cut(each.text, 2)) for each in blocks_of(view, preface) if isinstance(each, Text)
    ]
    parts["Read with care"] = caveats
    sections = [Section(part.__name__, title, blocks_of(view, part)) for title, part in parts.items()]
    return heading | {"verdict": _PASSED, "sections": sections}


def plan(view: RunView) -> Iterator[Block]:
    """Who gets what, and as much of what follows from it as fits."""
    if found := view.run.record.allocation:
        yield allocation.who_gets_what(view, found, _PLAN_ROWS)
        yield Bullets("", _within(allocation.findings(view, found), _FINDING_LINES, "finding"))


def plan_by_year(view: RunView) -> Iterator[Block]:
    """The totals of the first years."""
    if found := view.run.record.allocation:
        table = allocation.by_year(found, with_intervals=False)
        left = len(table.rows) - _PLAN_YEARS
        caption = f"The full report has {counted(left, 'more year')}." if left > 0 else ""
        yield replace(table, title="", rows=table.rows[:_PLAN_YEARS], caption=caption, unfolded=_PLAN_YEARS)


def answer(view: RunView) -> Iterator[Block]:
    """The advice, and as many headlines as fit."""
    if view.has_enough_draws:
        advice = [*budget_in_words(view), *advice_in_words(view), *advice_if_right_in_words(view)]
        yield from map(Text, _within(advice, _ADVICE_LINES, "recommendation"))
    if not view.headlines:
        yield from _parameters(view)
        return
    rows = _headline_rows(view)
    remark = "If the model is right, the true value lies in its interval with 95% probability."
    if left := len(view.headlines) - len(rows):
        remark += f" The full report has {counted(left, 'more main result')}."
    yield Table("", "", rows, unfolded=len(rows))
    named = [label for headline in view.headlines[: len(rows)] for label in headline.cell.values()]
    meanings = [f"{name}: {meaning}." for name, meaning in meanings_in_words(view, dict.fromkeys(named)).items()]
    yield Text(remark, "note")
    if meanings:
        yield Text(_cut(" ".join(meanings), _MEANING_LINES), "note")


def _headline_rows(view: RunView) -> list[dict[str, str | Cell]]:
    before = headlines_before(view)
    rows = []
    lines = 0
    last_heading = None
    for headline in view.headlines:
        own, shared = view.own_and_shared(headline)
        unit = unit_in_words(headline.unit)
        heading = _cut(joined(". ", f"{headline.label} ({unit})" if unit else headline.label, shared), 2)
        lines += 2 if len(own) > _LETTERS / 2 else 1
        if heading != last_heading:
            lines += _lines(heading)
        last_heading = heading
        if lines > _ANSWER_LINES:
            # Part of a list would pass for all of it, so only the first is ever cut.
            start = [each.outcome for each in view.headlines].index(headline.outcome)
            return rows[:start] if start else rows
        row = {"Result": Cell(_cut(own, 1), under=heading), "Estimate (95% interval)": _with_interval(view, headline)}
        if before:
            row["Before"] = _before(view, headline, before)
        rows.append(row)
    return rows


def _with_interval(view: RunView, headline: Headline) -> str:
    if headline.chance:
        return f"{view.percent(headline.centre / 100)} chance"
    middle, interval = brief_estimate(*headline.summary, headline.unit, view.effective, headline.draws)
    return joined(", ", f"{middle} ({interval})" if interval else middle, view.undefined_in(headline.undefined))


def _before(view: RunView, headline: Headline, before: Mapping[tuple[str, str], Summary]) -> str:
    if headline.key in before:
        return view.estimate(before[headline.key])
    scenario = view.run.record.scenario
    unmoved = [(each.name, each.cell) for each in scenario.changes if not each.differs] if scenario else []
    return "the same" if headline.key in unmoved else "none"


def _parameters(view: RunView) -> Iterator[Block]:
    shown = view.priors[: _ANSWER_LINES // 2]
    rows = []
    for position, row in enumerate(shown):
        cell = view.parameter_cell(position)
        cell = replace(cell, text=_cut(cell.text, 0.6))
        rows.append({"Parameter": cell, "Estimate (95% interval)": view.estimate(summary_in(row))})
    which = "its parameters" if len(shown) == len(view.priors) else "its first parameters"
    yield Text(f"This model names no main result. These are {which}.")
    yield Table("", "", rows, unfolded=len(rows))


def figure(view: RunView) -> Iterator[Block]:
    """The model through the surveys, if it has time. Otherwise the spread of the first result or parameter."""
    if drawn := [each for each in trajectories(view) if each.panels]:
        chosen = max(drawn, key=lambda each: len(each.legend))  # Surveys add to a legend.
        panel = chosen.panels[0]
        title = _cut(f"{chosen.title}: {panel.title}", 0.9)
        yield replace(chosen, title=title, panels=[replace(panel, title="")], caption="")
    elif headline := next((each for each in view.varying if not each.chance), None):
        yield from _spread(view.headline_name(headline), headline.draws, headline.unit)
    else:
        yield from _spread(view.words.beside_name(view.names[0]), view.values[:, 0], view.priors[0]["unit"])


def _spread(title: str, draws: np.ndarray, unit: str) -> Iterator[Figure]:
    draws = draws[np.isfinite(draws)]
    if draws.size:
        alt = f"How likely each value is, from {estimate(*np.quantile(draws, SHARES))}."
        panel = Panel("", partial(_draw_spread, draws), capital(plain_unit(unit)), "Chance (percent)", alt)
        yield Figure("", _cut(title, 1.3), [panel])


def _draw_spread(draws: np.ndarray, axes: "Axes") -> None:
    counts, edges = np.histogram(draws, 24, tuple(np.quantile(draws, (0.002, 0.998))))
    axes.stairs(100 * counts / len(draws), edges, fill=True, color=BLUE, alpha=0.7)


def changes(view: RunView) -> Iterator[Block]:
    """What differs from the earlier run, if there is one."""
    record = view.run.record
    if record.scenario:
        sentences = [f"{name} went from {old} to {new}." for name, old, new in changed_inputs(view)]
        sentences = [*(sentences or ["No input was changed."]), "The fit to the surveys is the same."]
    elif record.update:
        sentences = [*_largest_move(view, record.update.changes), *news_in_words(view, 1, with_odds=False)]
    else:
        sentences = [f"This is a first fit, to {view.fitted_to('figure')}, so there is no earlier answer."]
    yield Bullets("", _within(sentences, _CHANGE_LINES, "change"))


def _largest_move(view: RunView, changed: Sequence[Change]) -> Iterator[str]:
    if shifts := [abs(each.shift) for each in changed if each.headline and each.shift is not None]:
        yield f"The main result that moved most did so by {view.percent(max(shifts))} of its earlier interval's width."


def caveats(view: RunView) -> Iterator[Block]:
    """The gravest of the model's own caveats and of the run's warnings."""
    record = view.run.record
    warnings = run_warnings(view.run)
    if record.update:
        warnings += record.update.conflicts[:1]
    # Each list has its gravest first, and neither may crowd the other out.
    of_results = result_notes(view.run)
    gravest = [*record.caveats[:1], *warnings[:1], *(each for each in of_results if each.severity != "note")]
    others = [*warnings[1:2], *record.caveats[1:], *warnings[2:], *assumptions(view.run), *of_results]
    basis = [each.text for each in basis_of_advice(view) if isinstance(each, Text)] if view.has_enough_draws else []
    # The last of the advice's basis names the assumptions that drive it.
    sentences = [*map(view.say, gravest), *basis[-1:], *map(view.say, others), *basis[:-1], STRUCTURE]
    yield Bullets("", _within(dict.fromkeys(sentences), _CAVEAT_LINES, "caveat"))


def _within(sentences: Iterable[str], lines: int, noun: str) -> list[str]:
    """The first sentences that fit, and the count of the rest."""
    given = [_cut(sentence, lines - 1) for sentence in sentences]
    used = 0
    for position, sentence in enumerate(given):
        used += _lines(sentence)
        # Unless this is the last, a line must be left for the count.
        room = lines if position == len(given) - 1 else lines - 1
        if used > room:
            return [*given[:position], f"The full report has {counted(len(given) - position, f'more {noun}')}."]
    return given


def _cut(text: str, lines: float) -> str:
    return shorten(text, int(lines * _LETTERS), placeholder=" …")


def _lines(text: str) -> int:
    return ceil(len(text) / _LETTERS)

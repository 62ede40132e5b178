"""What the commands print about a study or a run. It shows analyses, and works none out."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from ...core.names import plain_unit
from ...core.notices import Notice, note
from ...core.wording import sentence, sentences
from ...core.words import counted, estimate, interval_in_words, share_accepted, shown_unit
from ...diagnostics.comparing.verdict import evidence_in_words
from ...diagnostics.criticism.warnings import routine_notes, run_warnings
from ...diagnostics.pages.run_page.advice import advice_in_words, budget_in_words
from ...diagnostics.pages.run_page.allocation import findings, who_gets_what
from ...diagnostics.pages.run_page.changes import (
    changes_in_brief,
    headlines_before,
    how_updated,
    news_in_words,
    scenario_in_words,
)
from ...diagnostics.pages.run_page.meanings import meanings_in_words
from ...diagnostics.pages.run_page.official import advice_if_right_in_words
from ...diagnostics.pages.run_page.view import RunView
from ...diagnostics.render.blocks import Cell
from ...diagnostics.render.page import populations_agree
from ...diagnostics.stored.names import Names
from ...diagnostics.stored.posterior import Headline
from ...diagnostics.stored.summary import as_judged, furthest_first, missed_targets
from ..runs.run import Run
from .spelling import print_notices

if TYPE_CHECKING:
    from ..verbs.backtest import Backtest
    from ..verbs.check import Check

type _Parts = Iterator[Text | Table]

_LOG_WIDTH = 160
# What a summary must fit if it goes to a file: the size at which Windows opens a terminal.
_LOG_SCREEN = (120, 30)
_MOST_ROWS = 25
_RESULTS_BEFORE_TARGETS = 5
_MOST_LINES_FUNDED = 5


def print_run(run: Run) -> None:
    """Print a run's summary, on one screen.

    The verdict, advice and warnings are never cut. The room that is left goes to as many rows as fit: first five main
    results, and then a target with each further one.
    """
    view = RunView(run)
    opening = list(_opening(run, view))
    closing = list(_closing(run, view))
    targets = as_judged(run.targets)
    parts = []
    for rows in range(_MOST_ROWS, 0, -1):
        most_targets = max(rows - _RESULTS_BEFORE_TARGETS, 0)
        parts = [*opening, *_targets(view, targets, most_targets), *_results(view, rows), *closing]
        if _fits_screen(parts):
            break
    _show(parts)


def print_check(check: "Check") -> None:
    """Print where the prior puts each target, and what `check` found."""
    from ..inference.prior_draws import PRIOR_DRAWS  # It needs PyTensor, which `report` does without.

    study = check.study
    names = study.glossary
    free = counted(len(study.priors.free), "free parameter")
    counts = f"{free}, {len(study.priors.fixed)} fixed, {counted(len(study.targets), 'target')}"
    print(f"{study.name} is valid: {counts}.")
    if study.targets:
        _show([Text(), _targets_table(check.targets, names, "prior", PRIOR_DRAWS), Text()])
    notes = [each for each in study.notices if each.severity == "note"]
    warnings = [*(each for each in study.notices if each.severity != "note"), *check.notices]
    _show(_lines("Note", sentences(notes, names)))
    _show(_lines("Warning", sentences(warnings, names), "yellow"))
    if warnings:
        _show([Text(str(note("cli.what_to_do")))])
    _show([Text(check.advice)])


def print_report(run: Run, budget: float | None, path: Path) -> None:
    """Print the run's verdict, the best use of the budget, and where the report's files are."""
    _print_verdict(run)
    for line in budget_in_words(RunView(run, budget)):
        print(line if run.converged else f"NOT TRUSTED: {line}")
    exports = path.with_name("exports")
    print(f"Report: {path}")
    print(f"One-page brief: {exports / 'brief.html'}, and for Word, brief.docx")
    print(f"Figures and tables: {exports}")


def print_allocation(run: Run) -> None:
    """Print the run's verdict, who gets what, what follows from it, and where its files are."""
    view = RunView(run)
    plan = run.record.allocation
    assert plan
    rows = who_gets_what(view, plan, _MOST_LINES_FUNDED).rows
    cells = [
        [f"{cell.text}\n{cell.detail}" if isinstance(cell, Cell) else str(cell) for cell in row.values()]
        for row in rows
    ]
    mark = "" if run.converged else "NOT TRUSTED: "
    _print_verdict(run)
    _show([Text(), _table(list(rows[0]), cells), Text(), *(Text(mark + line) for line in findings(view, plan))])
    _show(_lines("Note", sentences(_fold(routine_notes(run)), view.words)))
    _show(_lines("Warning", sentences(run_warnings(run), view.words), "yellow"))
    print(f"Report: {run.path / 'report.html'}")
    print(f"Every line, by year: {run.path / 'allocation.csv'}")
    print(note("allocate.exports", run=run.path))


def print_backtest(backtest: "Backtest") -> None:
    """Print the fit's verdict and notes, and then the scores of its forecasts."""
    run = backtest.run
    _print_verdict(run)
    doubts = [each for each in run.record.notes if each.severity != "note"]
    print_notices([*_fold(routine_notes(run)), *doubts, *backtest.notices], Names.of(run))
    print(*backtest.verdict, sep="\n")


def _fold(notes: list[Notice]) -> list[Notice]:
    """A lone note as it is, or else one line that says where they all are."""
    return notes if len(notes) <= 1 else [note("cli.routine_notes", count=len(notes))]


def _print_verdict(run: Run) -> None:
    _show(_verdict(run))
    if not run.converged:
        _show([Text(str(note("cli.what_to_do")))])


def _verdict(run: Run) -> list[Text]:
    record = run.record
    if not run.converged:
        title = "NOT TRUSTED: this run failed its checks. It is saved and marked; do not use its numbers."
        return [Text(title, "bold red"), *_lines("Failed", sentences(record.failures, Names.of(run)), "red")]
    if record.method == "lhs":
        return [Text(f"Passed: {record.accepted:,} of {record.samples:,} samples fit every window.", "bold green")]
    if record.method == "smc":
        passed = populations_agree(record)
    elif record.pareto_k is not None:
        passed = f"the weights are reliable (Pareto k {record.pareto_k:.2f})"
    else:
        passed = f"the chains agree (R-hat at most {record.rhat_max:.3f}), no divergences"
    return [Text(f"Converged: {passed}, at least {record.ess_min:,.0f} effective draws.", "bold green")]


def _opening(run: Run, view: RunView) -> _Parts:
    """What an update or a scenario changed, the verdict, and how the run was sampled."""
    record = run.record
    yield Text()
    if record.update:
        yield from _lines("New data", news_in_words(view, 2))
        is_in_verdict = record.update.method == "reweighted"
        yield Text(how_updated(view, with_reason=not is_in_verdict))
    if record.scenario:
        for line, is_warning in scenario_in_words(view):
            yield Text(line, "yellow" if is_warning else "")
        yield from _lines("Changed", changes_in_brief(view))
    yield from _verdict(run)
    how = [sentence(record.method_reason)] if record.method_reason else []
    if run.converged and (evidence := evidence_in_words(record)):
        how.append(f"Log evidence: {evidence}.")
    if any(how):
        yield Text(" ".join(filter(None, how)))


def _targets(view: RunView, targets: pd.DataFrame, most: int) -> _Parts:
    """Every target, or if there are more than `most`, those that the fit is furthest from."""
    record = view.run.record
    yield Text()
    if len(targets) > most:
        fitted = furthest_first(targets)
        met = len(fitted) - len(missed_targets(targets))
        targets = fitted.iloc[:most]
        ending = "; these are the furthest:" if len(targets) else "."
        yield Text(f"The fit meets {met:,} of {counted(len(fitted), 'fitted target')}. The report has each{ending}")
    if len(targets):
        yield _targets_table(targets, view.words, "fit", record.ess_min or 1, record.samples or inf)
    yield Text()


def _targets_table(targets: pd.DataFrame, names: Names, prefix: str, effective: float, samples: float = inf) -> Table:
    """Each survey beside the model's value. `prefix` is `prior` or `fit`."""

    def cells(target: Any) -> list[str]:
        factor, unit = shown_unit(target["unit"])
        survey = interval_in_words(target["estimate"], target["low"], target["high"], factor)
        middle, low, high = (target[f"{prefix}_{end}"] for end in ("median", "low", "high"))
        model = interval_in_words(middle, low, high, factor, effective)
        remarks = [unit]
        if not target["weight"]:
            remarks.append("not fitted")
        if target.get("modelled"):
            remarks.append("a model's estimate")
        if not target["reachable"]:
            remarks.append("OUT OF REACH")
        if "acceptance" in target and target["weight"]:
            remarks.append(f"window accepts {share_accepted(target['acceptance'], samples)}")
        return [names.target(target["target"]), survey, model, "; ".join(remarks)]

    given = "Figure" if "modelled" in targets else "Survey"
    return _table(["Target", given, f"{prefix.title()} (95%)", "Unit"], map(cells, targets.to_dict("records")))


def _results(view: RunView, most: int) -> _Parts:
    """The main results, by outcome. Part of an outcome's list would pass for all of it, so only the first is cut."""
    if not view.headlines:
        return
    before = headlines_before(view)
    mark = "" if view.run.converged else "NOT TRUSTED: "
    shown = 0
    named: list[str] = []
    for _, of_outcome in groupby(view.headlines, lambda headline: headline.outcome):
        headlines = list(of_outcome)
        if shown and shown + len(headlines) > most:
            break
        headlines = headlines[:most]
        shown += len(headlines)
        named += [label for each in headlines for label in each.cell.values() if label not in named]
        first = headlines[0]
        title = f"{first.label} ({plain_unit(first.unit)})" if first.unit else first.label
        _, shared = view.own_and_shared(first)
        yield Text(". ".join(filter(None, [mark + title, shared])))
        yield _table(["", ""], (_result_row(view, each, before.get(each.key)) for each in headlines))
    if most > _RESULTS_BEFORE_TARGETS:  # On a full screen the results themselves come first.
        yield from (Text(f"{name}: {meaning}.") for name, meaning in meanings_in_words(view, named).items())
    if left := len(view.headlines) - shown:
        yield Text(f"The report has {counted(left, 'more main result')}.")
    yield Text()


def _result_row(view: RunView, headline: Headline, before: Sequence[float | None] | None) -> list[str]:
    effective = view.run.record.ess_min or 1
    text = interval_in_words(*headline.summary, effective=effective, draws=headline.draws)
    if headline.undefined:
        text += f", undefined in {view.percent(headline.undefined)} of draws"
    if before:
        middle, low, high = before
        text += f", from {estimate(middle, low, high, effective=effective)}"
    own, _ = view.own_and_shared(headline)
    return [f"  {own}", text]


def _closing(run: Run, view: RunView) -> _Parts:
    """Advice, notes and warnings, and where to read on."""
    yield from _lines("Advice" if run.converged else "NOT TRUSTED", advice_in_words(view))
    yield from map(Text, advice_if_right_in_words(view))
    yield from _lines("Note", sentences(_fold(routine_notes(run)), view.words))
    warnings = _lines("Warning", sentences(run_warnings(run), view.words), "yellow")
    if run.record.update and (conflicts := run.record.update.conflicts):
        first = sentence(conflicts[0], view.words)
        if len(conflicts) > 1:
            first += f" The report has {counted(len(conflicts) - 1, 'more conflict')}."
        warnings += _lines("Conflict", [first], "yellow")
    yield from warnings
    terms = note("cli.terms")
    yield Text(f"{note('cli.what_to_do')}. {terms}" if warnings or not run.converged else str(terms))
    yield Text(f"Report: {run.path / 'report.html'}")


def _lines(heading: str, lines: Iterable[str], style: str = "") -> list[Text]:
    return [Text(f"{heading}: {line}", style) for line in lines]


def _table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    table = Table(*headers, box=None, pad_edge=False, show_header=any(headers))
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def _console() -> Console:
    console = Console(highlight=False, markup=False, emoji=False, soft_wrap=True)
    if not console.is_terminal:
        console.width = _LOG_WIDTH
    return console


def _fits_screen(parts: Sequence[Text | Table]) -> bool:
    console = _console()
    width, height = console.size if console.is_terminal else _LOG_SCREEN
    return len(console.render_lines(Group(*parts), console.options.update_width(width))) < height


def _show(parts: Iterable[Text | Table]) -> None:
    console = _console()
    for part in parts:
        console.print(part, soft_wrap=isinstance(part, Text))

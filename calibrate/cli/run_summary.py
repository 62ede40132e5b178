"""What a fit prints when it ends. It keeps to one screen by showing fewer rows, and never drops a warning."""

import sys
from collections.abc import Iterator
from itertools import groupby

import numpy as np
from rich.console import Group
from rich.table import Table
from rich.text import Text

from ...core.names import plain_unit
from ...core.words import counted, estimate, interval_in_words
from ...diagnostics.comparing.evidence import evidence_in_words
from ...diagnostics.pages.run_page.choices import advice_in_words
from ...diagnostics.pages.run_page.opening import warnings_of
from ...diagnostics.pages.run_page.scenario import changed_inputs, scenario_in_words
from ...diagnostics.pages.run_page.subject import Subject
from ...diagnostics.pages.run_page.update import headlines_before, how_updated, news_in_words
from ...diagnostics.stored.pooled import Headline
from ...diagnostics.stored.summary import as_judged, missed_targets
from ..runs.run import Run
from .manual_command import TERMS, TO_DO
from .printing import console, lines, show, table_of, targets_table, verdict_of

type _Parts = Iterator[Text | Table]

# For output that goes to a file: the size at which Windows opens a terminal.
_COLUMNS, _LINES = 120, 30
# The most rows of targets and of main results, from the fullest summary to the shortest.
_SIZES = ((20, 20), (8, 12), (5, 10), (5, 8), (3, 8), (5, 6), (3, 6), (3, 5), (0, 5), (0, 4), (0, 2), (0, 1))
_MOST_NOTES = 2


def print_run(run: Run) -> None:
    subject, screen = Subject(run), console()
    if len(notes := [*map(subject.words.reworded, run.info["notes"])]) > _MOST_NOTES:
        print(*(f"Note: {note}" for note in notes), sep="\n", file=sys.stderr, flush=True)
        notes = [f"{len(notes)} notes on the inputs are above, and in the report."]
    width, height = screen.size if screen.is_terminal else (_COLUMNS, _LINES)
    opening, closing = [*_opening(run, subject)], [*_closing(run, subject, notes)]
    parts = []
    for targets, results in _SIZES:
        parts = [*opening, *_targets(subject, targets), *_results(subject, results), *closing]
        if len(screen.render_lines(Group(*parts), screen.options.update_width(width))) < height:
            break
    show(parts)


def _opening(run: Run, subject: Subject) -> _Parts:
    yield Text()
    if story := run.info.get("update"):
        yield from lines("New data", news_in_words(subject, 2))
        is_in_verdict = story["method"] == "reweighted"
        yield Text(subject.words.reworded(how_updated(story | {"reason": ""} if is_in_verdict else story)))
    if run.info.get("scenario"):
        yield from (Text(sentence, "yellow" * warns) for sentence, warns in scenario_in_words(subject))
        yield from lines("Changed", (f"{name}, from {old} to {new}." for name, old, new in changed_inputs(subject)))
    yield from verdict_of(run)
    evidence = evidence_in_words(run.info) if run.converged else ""
    if how := " ".join(filter(None, [run.info.get("method_reason"), evidence and f"Log evidence: {evidence}."])):
        yield Text(how)


def _targets(subject: Subject, most: int) -> _Parts:
    targets, info = as_judged(subject.record.targets), subject.record.info
    yield Text()
    if len(targets) > most:
        fitted = targets.loc[targets["weight"] > 0]
        met = f"The fit meets {len(fitted) - len(missed_targets(targets)):,} of {counted(len(fitted), 'fitted target')}"
        width = (fitted["high"] - fitted["low"]).to_numpy()
        gaps = np.abs(fitted["fit_median"] - fitted["estimate"].fillna((fitted["high"] + fitted["low"]) / 2)) / width
        targets = fitted.iloc[np.argsort(-gaps.to_numpy(), kind="stable")[:most]]
        yield Text(f"{met}. The report has each{'; these are the furthest:' if len(targets) else '.'}")
    if len(targets):
        yield targets_table(targets, subject.words, "fit", info["ess_min"] or 1, info.get("samples", np.inf))
    yield Text()


def _results(subject: Subject, most: int) -> _Parts:
    headlines, before = subject.headlines, headlines_before(subject)
    first, *later = [list(group) for _, group in groupby(headlines, lambda headline: headline.outcome)] or [[]]
    # Part of a list would pass for all of it, so only the first is ever cut.
    groups = [first[:most]] * bool(first)
    groups += [group for at, group in enumerate(later, 1) if sum(map(len, [first, *later[:at]])) <= most]
    for group in groups:
        one, mark = group[0], "" if subject.record.converged else "NOT TRUSTED: "
        title = f"{mark}{one.label}{f' ({plain_unit(one.unit)})' * bool(one.unit)}"
        yield Text(". ".join(filter(None, [title, subject.own_and_shared(one)[1]])))
        yield table_of([""] * 2, (_result_row(subject, each, before.get(each.key)) for each in group))
    if left := len(headlines) - sum(map(len, groups)):
        yield Text(f"The report has {counted(left, 'more main result')}.")
    yield from [Text()] * bool(headlines)


def _result_row(subject: Subject, headline: Headline, before: list[float] | None) -> list[str]:
    effective = subject.record.info["ess_min"] or 1
    text = interval_in_words(*headline.summary, effective=effective, draws=headline.draws)
    if headline.undefined:
        text += f", undefined in {subject.percent(headline.undefined)} of draws"
    if before:
        text += f", from {estimate(*before, effective=effective)}"
    return [f"  {subject.own_and_shared(headline)[0]}", text]


def _closing(run: Run, subject: Subject, notes: list[str]) -> _Parts:
    yield from lines("Advice" if run.converged else "NOT TRUSTED", advice_in_words(subject))
    yield from lines("Note", notes)
    warnings = lines("Warning", warnings_of(subject), "yellow")
    if conflicts := (run.info.get("update") or {}).get("conflicts"):
        more = f" The report has {counted(len(conflicts) - 1, 'more conflict')}." * bool(conflicts[1:])
        warnings += lines("Conflict", [subject.words.reworded(conflicts[0]) + more], "yellow")
    yield from warnings
    yield Text(f"{TO_DO}. {TERMS}" if warnings or not run.converged else TERMS)
    yield Text(f"Report: {run.path / 'report.html'}")

"""What new data changed, which opens the report of an updated run."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ....core.names import plain_unit
from ....core.words import estimate, listed, number, shown_unit
from ...comparing.news import surprise_in_words
from ...render.blocks import Block, Cell, Table, Text
from ...render.panels import BLUE, GREY, INK, LegendEntry
from ...render.strips import interval_strip
from .subject import Subject

_METHODS = {
    "reweighted": "The earlier draws were reweighted.",
    "filtered": "The earlier draws were filtered by the new windows.",
    "refitted": "The model was fitted again, to the old and new data together.",
}
_MOST_OTHER_CHANGES = 100


def how_updated(update: Mapping[str, Any]) -> str:
    return f"{_METHODS.get(update['method'], '')} {update.get('reason') or ''}".strip()


def news_in_words(subject: Subject, most: int, with_odds: bool = True) -> list[str]:
    """The most surprising new figures, after a count of them all if some are left out."""
    new = subject.record.info["update"].get("new_targets") or []
    odds = [2 if each["tail_probability"] is None else each["tail_probability"] for each in new]
    chosen = new if len(new) <= most else [new[at] for at in np.argsort(odds, kind="stable")[: max(most - 1, 1)]]
    sentences = [subject.words.reworded(surprise_in_words(each, with_odds)) for each in chosen]
    if len(new) <= most:
        return sentences
    counts = Counter(each["verdict"] for each in new).most_common()
    verdicts = listed([f"{count:,} {'is' if count == 1 else 'are'} {verdict}" for verdict, count in counts], 9)
    return [f"Of {len(new):,} new figures, {verdicts}.", *sentences]


def headlines_before(subject: Subject) -> dict[tuple[str, str], list[float]]:
    """By `Headline.key`, the median and interval before an update or a scenario, if that changed it."""
    story = subject.record.info.get("scenario") or subject.record.info.get("update") or {}
    changed = (each for each in story.get("changes", []) if each.get("differs", True) and not each.get("is_new"))
    return {(each["name"], each["cell"]): each["before"] for each in changed if each["headline"]}


def what_changed(subject: Subject) -> Iterator[Block]:
    info = subject.record.info
    update, parent = info["update"], info.get("parent") or {}
    origin = f"This run updates {parent['path']}. " if parent.get("path") else ""
    yield Text(origin + how_updated(update))
    for conflict in update.get("conflicts") or []:
        yield Text(conflict, "warning")
    if new := update.get("new_targets"):
        legend = [LegendEntry("Expected by the earlier run", GREY, "dot"), LegendEntry("New figure", INK, "dot")]
        rows = [_new_target_row(subject, target) for target in new]
        caption = "The verdict allows for all of a survey's errors, which can be wider than its own interval."
        yield Table("new_targets", "Did the model see it coming?", rows, pd.DataFrame(new), caption, legend, unfolded=5)
    changes = update.get("changes") or []
    outcomes = [change for change in changes if change["kind"] == "outcome"]
    others = sorted((each for each in outcomes if not each["headline"]), key=lambda each: -abs(each["shift"] or 0))
    for name, title, chosen, unfolded in (
        ("results", "Main results, before and after", [each for each in outcomes if each["headline"]], 10),
        ("targets", "Fit to the targets, before and after", [each for each in changes if each["kind"] == "target"], 5),
        ("others", "Other results, the most changed first", others, 0),
    ):
        if chosen:
            rows = [change_row(subject, change) for change in chosen[:_MOST_OTHER_CHANGES]]
            caption = "A move is the median's, as a share of the earlier 95% interval." if name == "results" else ""
            if len(chosen) > len(rows):
                caption += f" The first {len(rows)} of {len(chosen):,} are shown; the workbook has all."
            legend = [LegendEntry("Before", GREY, "dot"), LegendEntry("After", BLUE, "dot")]
            yield Table(f"changed_{name}", title, rows, flat_changes(chosen), caption, legend, unfolded)


def _figures(given: Sequence[float | None] | None, factor: float) -> list[float]:
    return (factor * np.array(given or [None] * 3, dtype=float)).tolist()


def _new_target_row(subject: Subject, target: Mapping[str, Any]) -> dict[str, Any]:
    factor, unit = shown_unit(target["unit"])
    survey = _figures([target[key] for key in ("estimate", "low", "high")], factor)
    expected = _figures([target[f"predicted_{end}"] for end in ("median", "low", "high")], factor)
    tail = target["tail_probability"]
    detail = "" if tail is None else f"tail probability {'under 0.001' if tail < 0.001 else number(tail, 1)}"
    return {
        "New target": Cell(subject.words.target(target["target"]), unit),
        "New figure": estimate(*survey),
        "Expected": subject.estimate(expected),
        "Expected and new": interval_strip(
            [(expected, GREY), (survey, INK)], f"Expected {subject.estimate(expected)}, found {estimate(*survey)}"
        ),
        "Verdict": Cell(target["verdict"], detail, target["verdict"] in ("surprising", "in conflict")),
    }


def change_row(subject: Subject, change: Mapping[str, Any]) -> dict[str, Any]:
    is_target = change["kind"] == "target"
    factor, unit = shown_unit(change["unit"]) if is_target else (1, plain_unit(change["unit"]))
    before, after = _figures(change["before"], factor), _figures(change["after"], factor)
    label, shift = change["label"] or change["name"], change["shift"]
    cell = "" if is_target else subject.words.cell(change["name"], change["cell"])
    move = "" if shift is None else f"{'up' if shift > 0 else 'down'} {subject.percent(abs(shift))}"
    return {
        "Of": Cell(subject.words.target(label), unit)
        if is_target
        else Cell(cell or "Overall", under=f"{label} ({unit})"),
        "Before": subject.estimate(before),
        "After": subject.estimate(after),
        "Before and after": interval_strip(
            [(before, GREY), (after, BLUE)], f"From {subject.estimate(before)} to {subject.estimate(after)}"
        ),
        "Move": "none" if shift == 0 else move,
    }


def flat_changes(changes: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(changes, columns=pd.Index(["name", "label", "cell", "unit", "shift"]))
    for when in ("before", "after"):
        table[[f"{when}_{end}" for end in ("median", "low", "high")]] = [_figures(each[when], 1) for each in changes]
    return table

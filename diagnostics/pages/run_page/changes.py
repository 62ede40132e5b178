"""What new data or a scenario changed, which opens the report of such a run."""

from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Sequence
from pathlib import PurePath
from textwrap import shorten
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ....core.names import capital, plain_name, plain_unit
from ....core.notices import Notice
from ....core.words import estimate, listed, number, shown_unit
from ...comparing.changes import scenario_notices, surprise_notice
from ...render.blocks import Block, Bullets, Cell, Table, Text
from ...render.panels import BLUE, GREY, INK, LegendEntry
from ...render.strips import interval_strip
from ...stored.record import Change, ChangedInput, NewTarget, Scenario, Summary
from .advice import advice_in_words
from .view import ENDS, RunView, joined, with_unit

_METHODS = {
    "reweighted": "The earlier draws were reweighted.",
    "filtered": "The earlier draws were filtered by the new windows.",
    "refitted": "The model was fitted again, to the old and new data together.",
}
_MOST_ROWS = 100
_MOST_LETTERS = 220
_MAIN_RESULTS = "Main results, before and after"
_OTHER_RESULTS = "Other results, the most changed first"
_NONE = "none"
_UNNAMED = "A row"
_LEGEND = (LegendEntry("Before", GREY, "dot"), LegendEntry("After", BLUE, "dot"))


def update_changes(view: RunView) -> Iterator[Block]:
    """How an update was made, whether the earlier run foresaw the new figures, and what they moved."""
    record = view.run.record
    if not (update := record.update):
        return
    origin = f'This updates the run "{record.parent.name}".' if record.parent and record.parent.path else ""
    yield Text(joined(" ", origin, how_updated(view)))
    for conflict in update.conflicts:
        yield Text(view.say(conflict), "warning")
    if update.new_targets:
        yield _new_targets_table(view, update.new_targets)

    targets = [each for each in update.changes if each.kind == "target"]
    outcomes = [each for each in update.changes if each.kind == "outcome"]
    leading = [each for each in outcomes if each.headline]
    others = sorted((each for each in outcomes if not each.headline), key=lambda each: -abs(each.shift or 0))
    for name, title, chosen, caption, unfolded in (
        ("results", _MAIN_RESULTS, leading, "A move is the median's, as a share of the earlier 95% interval.", 10),
        ("targets", "Fit to the targets, before and after", targets, "", 5),
        ("others", _OTHER_RESULTS, others, "", 0),
    ):
        if not chosen:
            continue
        rows = [_before_and_after(view, each) | {"Move": _move(view, each)} for each in chosen[:_MOST_ROWS]]
        if len(chosen) > len(rows):
            caption += f" The first {len(rows)} of {len(chosen):,} are shown; the workbook has all."
        yield Table(f"changed_{name}", title, rows, _changes_data(chosen), caption, _LEGEND, unfolded)


def how_updated(view: RunView, *, with_reason: bool = True) -> str:
    """How an update reached its posterior, and why that way."""
    if not (update := view.run.record.update):
        return ""
    reason = view.say(update.reason) if with_reason and update.reason else ""
    return joined(" ", _METHODS.get(update.method, ""), reason)


def news_in_words(view: RunView, most: int, with_odds: bool = True) -> list[str]:
    """An update's most surprising new figures, after a count of them all if some are left out."""
    update = view.run.record.update
    new = update.new_targets if update else []
    sentences = []
    if len(new) > most:
        counts = Counter(each.verdict for each in new).most_common()
        verdicts = listed([f"{count:,} {'is' if count == 1 else 'are'} {verdict}" for verdict, count in counts], 9)
        sentences.append(f"Of {len(new):,} new figures, {verdicts}.")
        new = sorted(new, key=lambda each: np.inf if each.tail_probability is None else each.tail_probability)
        new = new[: max(most - 1, 1)]
    return sentences + [view.say(surprise_notice(each, with_odds=with_odds)) for each in new]


def _new_targets_table(view: RunView, new: Sequence[NewTarget]) -> Table:
    rows = [_new_target_row(view, each) for each in new]
    data = pd.DataFrame([each.model_dump(exclude={"measure", "group", "year"}) for each in new])
    caption = "The verdict allows for all of a survey's errors, which can be wider than its own interval."
    legend = [LegendEntry("Expected by the earlier run", GREY, "dot"), LegendEntry("New figure", INK, "dot")]
    return Table("new_targets", "Did the model see it coming?", rows, data, caption, legend, unfolded=5)


def _new_target_row(view: RunView, new: NewTarget) -> dict[str, Any]:
    factor, unit = shown_unit(new.unit)
    survey = _figures([new.estimate, new.low, new.high], factor)
    expected = _figures([new.predicted_median, new.predicted_low, new.predicted_high], factor)
    odds = ""
    if (tail := new.tail_probability) is not None:
        odds = f"tail probability {'under 0.001' if tail < 0.001 else number(tail, 1)}"
    alt = f"Expected {view.estimate(expected)}, found {estimate(*survey)}"
    return {
        "New target": Cell(view.words.target(new.target), unit),
        "New figure": estimate(*survey),
        "Expected": view.estimate(expected),
        "Expected and new": interval_strip([(expected, GREY), (survey, INK)], alt),
        "Verdict": Cell(new.verdict, odds, new.verdict in ("surprising", "in conflict")),
    }


def _move(view: RunView, change: Change) -> str:
    if change.shift is None:
        return ""
    if change.shift == 0:
        return "none"
    return f"{'up' if change.shift > 0 else 'down'} {view.percent(abs(change.shift))} of the interval"


def scenario_changes(view: RunView) -> Iterator[Block]:
    """The inputs that a scenario changed, and the advice and the results that moved with them."""
    if not (scenario := view.run.record.scenario):
        return
    for text, is_warning in scenario_in_words(view):
        yield Text(text, "warning" if is_warning else "plain")
    if scenario.inputs:
        rows = [{"Input": each.cell, "Before": each.before, "Now": each.after} for each in edits(view)]
        data = pd.DataFrame([each.model_dump() for each in scenario.inputs])
        yield Table("changed_inputs", "", rows, data, unfolded=10)
    if new := [each for each in scenario.changes if each.is_new and each.headline]:
        yield _new_results(view, new)
    if before := [view.say(each) for each in scenario.advice_before]:
        now = list(advice_in_words(view))
        if now != before:
            yield Bullets("The advice", [f"Before: {' '.join(before)}", f"Now: {' '.join(now)}"])
    yield from _paired_tables(view, scenario)


def scenario_in_words(view: RunView) -> Iterator[tuple[str, bool]]:
    """The sentences that open a scenario's report, each with whether it is a warning."""
    record = view.run.record
    if record.scenario:
        for notice in scenario_notices(record.scenario, record.parent):
            yield view.say(notice), notice.severity == "warning"


class Edit(NamedTuple):
    """A parameter, an option or one row of a `table` that a scenario changed, in words."""

    name: str
    before: str
    after: str
    table: str = ""

    @property
    def cell(self) -> Cell:
        return Cell(self.name, self.table)


def edits(view: RunView) -> Iterator[Edit]:
    """Each change of a scenario's inputs. A table's new rows come before those that it lost."""
    scenario = view.run.record.scenario
    for each in scenario.inputs if scenario else ():
        name = input_name(view, each)
        if each.kind == "option":
            yield Edit(name, *(plain_name(str(value), view.labels) for value in (each.before, each.after)))
        elif "rows" not in each.before.figures or "rows" not in each.after.figures:
            yield Edit(name, str(each.before), str(each.after))
        else:
            before, after = (dict(_rows_in_words(view, rows)) for rows in (each.before, each.after))
            for key in after | before:
                title = view.plain(key) if isinstance(key, str) else _UNNAMED
                yield Edit(title, before.get(key, _NONE), after.get(key, _NONE), name)


def _rows_in_words(view: RunView, rows: Notice) -> Iterator[tuple[str | tuple[str], str]]:
    """Each row's words, after its name. A row with no name is known by those words."""
    for row in rows.figures["rows"]:
        words = capital(view.say(row.figures.get("meaning", row)))
        yield row.figures.get("name", (words,)), words


def input_name(view: RunView, changed: ChangedInput) -> str:
    """An input that a scenario changed, in words."""
    if changed.kind == "parameter":
        return view.words.parameter(changed.name)
    return view.plain(PurePath(changed.name).stem if changed.kind == "table" else changed.name)


def former_meanings(view: RunView) -> dict[str, str]:
    """What each name that a scenario changed or removed, such as a programme's, stood for before."""
    return {each.name: each.before for each in edits(view) if each.table and each.before != _NONE}


def edits_in_words(view: RunView, described: Container[str] = ()) -> Iterator[str]:
    """A sentence for each change. Rows that were removed are only counted, as are new ones that are `described`."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for each in edits(view):
        if not each.table:
            yield f"{each.name} went from {each.before} to {each.after}."
        elif each.after == _NONE:
            counts[each.table]["removed"] += 1
        elif each.name in described:
            counts[each.table]["new" if each.before == _NONE else "changed"] += 1
        else:
            yield f"{each.table if each.name == _UNNAMED else each.name}: {each.after}."
    for table, kinds in counts.items():
        parts = [f"{count} {'is' if count == 1 else 'are'} {kind}" for kind, count in kinds.items()]
        yield f"{table}: {listed(parts)}."


def changes_in_brief(view: RunView) -> Iterator[str]:
    """For the terminal, a short sentence on each changed input. Of a table, it gives only the first of the new rows."""
    scenario = view.run.record.scenario
    for each in scenario.inputs if scenario else ():
        if each.kind == "table":
            yield shorten(f"{each.name}, which now has: {each.after}.", _MOST_LETTERS, placeholder=" …")
        elif each.kind == "option":
            before, after = (plain_name(str(value), view.labels) for value in (each.before, each.after))
            yield f"{view.plain(each.name)}, from {before} to {after}."
        else:
            yield f"{view.words.beside_name(each.name)}, from {each.before} to {each.after}."


def _paired_tables(view: RunView, scenario: Scenario) -> Iterator[Table]:
    """The main results that moved, and the others that moved most."""
    moved = [each for each in scenario.changes if each.differs and not each.is_new]
    leading = [each for each in moved if each.headline]
    others = [each for each in moved if not each.headline]
    caption = "Each difference is taken within a draw, so it is surer than the two intervals suggest."
    if still := sum(each.headline and not each.differs for each in scenario.changes):
        caption += f" Of the main results, {still} {'do' if still > 1 else 'does'} not move."
    if leading:
        yield _paired_table(view, "changed_results", _MAIN_RESULTS, leading, caption, 10)
    if others:
        unfolded = 0 if any(each.headline and each.differs for each in scenario.changes) else 6
        yield _paired_table(view, "changed_others", _OTHER_RESULTS, others, "" if leading else caption, unfolded)


def _new_results(view: RunView, new: Sequence[Change]) -> Table:
    """The main results that the earlier run lacked, such as what a cut costs."""
    rows = []
    for each in sorted(new, key=lambda each: bool(each.cell)):  # A lone figure stands under no heading.
        row = _before_and_after(view, each)
        rows.append({"Result": row["Of"] if each.cell else row["Of"].under, "Median (95% interval)": row["After"]})
    return Table("new_results", "New main results", rows, _changes_data(new), unfolded=10)


def _paired_table(
    view: RunView, name: str, title: str, changes: Sequence[Change], caption: str, unfolded: int
) -> Table:
    outcomes = [each.name for each in changes]
    changes = sorted(changes, key=lambda each: outcomes.index(each.name))  # An outcome's cells stay together.
    data = _changes_data(changes)
    data[[f"difference_{end}" for end in ENDS]] = [_figures(each.difference) for each in changes]
    rows = [_before_and_after(view, each) | _difference(view, each) for each in changes]
    return Table(name, title, rows, data, caption, _LEGEND, unfolded)


def _difference(view: RunView, change: Change) -> dict[str, str | Cell]:
    middle, low, high = _figures(change.difference)
    if np.isnan(low) and not np.isnan(middle):  # A chance, whose difference is in points.
        return {"Difference": f"{number(round(middle), 3)} points"}
    if abs(high - low) <= 1e-9 * abs(middle):
        return {"Difference": number(middle)}
    return {"Difference": Cell(*view.estimate_in_parts((middle, low, high)))}


def headlines_before(view: RunView) -> dict[tuple[str, str], Summary]:
    """By `Headline.key`, the median and interval before an update or a scenario, if that changed it."""
    story = view.run.record.scenario or view.run.record.update
    changes = story.changes if story else []
    return {
        (each.name, each.cell): each.before for each in changes if each.headline and each.differs and not each.is_new
    }


def _before_and_after(view: RunView, change: Change) -> dict[str, Any]:
    label = change.label or change.name
    if change.kind == "target":
        factor, unit = shown_unit(change.unit)
        heading = Cell(view.words.target(label), unit)
    else:
        factor = 1
        cell = view.words.cell(change.name, change.cell)
        heading = Cell(cell or "Overall", under=with_unit(label, plain_unit(change.unit)))
    before = _figures(change.before, factor)
    after = _figures(change.after, factor)
    alt = f"From {view.estimate(before)} to {view.estimate(after)}"
    return {
        "Of": heading,
        "Before": view.estimate(before),
        "After": view.estimate(after),
        "Before and after": interval_strip([(before, GREY), (after, BLUE)], alt),
    }


def _changes_data(changes: Sequence[Change]) -> pd.DataFrame:
    rows = [(each.name, each.label, each.cell, each.unit, each.shift) for each in changes]
    table = pd.DataFrame(rows, columns=pd.Index(["name", "label", "cell", "unit", "shift"]))
    table[[f"before_{end}" for end in ENDS]] = [_figures(each.before) for each in changes]
    table[[f"after_{end}" for end in ENDS]] = [_figures(each.after) for each in changes]
    return table


def _figures(summary: Summary, factor: float = 1) -> list[float]:
    """A stored summary in the unit shown, with NaN for what is undefined."""
    return (factor * np.array(summary or [None] * 3, dtype=float)).tolist()

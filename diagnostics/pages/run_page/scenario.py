"""What a scenario changed, which opens its report."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ....core.names import plain_name
from ....core.words import listed, number
from ...render.blocks import Block, Cell, Table, Text
from ...render.panels import BLUE, GREY, LegendEntry
from .choices import advice_in_words
from .subject import Subject
from .update import change_row, flat_changes


def changed_inputs(subject: Subject) -> Iterator[tuple[str, str, str]]:
    """Each in words, with what it was and is."""
    for each in subject.record.info["scenario"]["inputs"]:
        if each["kind"] == "option":
            before, after = (plain_name(each[when], subject.labels) for when in ("before", "after"))
            yield subject.plain(each["name"]), before, after
        else:
            yield subject.words.beside_name(each["name"]), each["before"], each["after"]


def scenario_in_words(subject: Subject) -> Iterator[tuple[str, bool]]:
    """Sentences, each with whether it is a warning."""
    info = subject.record.info
    story = info["scenario"]
    yield f"This scenario uses the draws of {info['parent']['path']}, with no new fit.", False
    if names := listed([subject.words.quantity("outcome", name) for name in story["corrected"]], 6):
        compared = " The figures before the change are today's too." * bool(story["inputs"])
        yield (
            f"With no change at all, today's code gives other results than that run holds, for {names}. They have been "
            f"corrected since, unless the model draws random numbers with no seed.{compared}",
            True,
        )
    elif not story["inputs"]:
        yield "Nothing was changed, and every result of that run is repeated.", False
    if story["inputs"] and not any(change["differs"] for change in story["changes"]):
        yield "The change moves none of the outcomes.", False


def what_changed(subject: Subject) -> Iterator[Block]:
    story = subject.record.info["scenario"]
    yield from (Text(text, "warning" if warns else "plain") for text, warns in scenario_in_words(subject))
    if inputs := story["inputs"]:
        rows = [
            {"Input": Cell(name, each["kind"]), "Before": before, "Now": after}
            for each, (name, before, after) in zip(inputs, changed_inputs(subject), strict=True)
        ]
        yield Table("changed_inputs", "", rows, pd.DataFrame(inputs), unfolded=6)
    if story["advice_before"] and (now := list(advice_in_words(subject))) != story["advice_before"]:
        rows = [
            {"Advice": when, "": " ".join(said)} for when, said in (("Before", story["advice_before"]), ("Now", now))
        ]
        yield Table("", "", rows)
    if not any(change["differs"] for change in story["changes"]):
        return
    legend = [LegendEntry("Before", GREY, "dot"), LegendEntry("After", BLUE, "dot")]
    moved = [change for change in story["changes"] if change["differs"]]
    caption = "Each difference is taken within a draw, so it is surer than the two intervals suggest."
    if still := sum(change["headline"] and not change["differs"] for change in story["changes"]):
        caption += f" Of the main results, {still} {'do' if still > 1 else 'does'} not move."
    leading, others = ([each for each in moved if each["headline"] == is_main] for is_main in (True, False))
    for name, title, chosen, unfolded in (
        ("results", "Main results, before and after", leading, 10),
        ("others", "Other results, the most changed first", others, 0 if leading else 6),
    ):
        if chosen:
            outcomes = [each["name"] for each in chosen]
            chosen.sort(key=lambda each, outcomes=outcomes: outcomes.index(each["name"]))
            data = flat_changes(chosen)
            differences = np.array([each["difference"] for each in chosen], dtype=float)
            data[[f"difference_{end}" for end in ("median", "low", "high")]] = differences
            rows = [_row(subject, change) for change in chosen]
            yield Table(f"changed_{name}", title, rows, data, caption, legend, unfolded)
            caption = ""


def _row(subject: Subject, change: Mapping[str, Any]) -> dict[str, Any]:
    row, (middle, low, high) = change_row(subject, change), np.array(change["difference"], dtype=float).tolist()
    del row["Move"]
    if change["is_new"]:
        return row | {"Before": "none", "Difference": ""}
    if np.isnan(low) and not np.isnan(middle):  # A chance, whose difference is in points.
        return row | {"Difference": f"{number(round(middle), 3)} points"}
    if abs(high - low) <= 1e-9 * abs(middle):
        return row | {"Difference": number(middle)}
    median, _, interval = subject.estimate((middle, low, high)).partition(" (")
    return row | {"Difference": Cell(median, interval.removesuffix(")"))}

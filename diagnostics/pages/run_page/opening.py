"""The first screen: the headline outcomes, and the caveats that matter."""

import re
from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Any

import pandas as pd

from ....core.words import brief_estimate, counted, listed, unit_in_words
from ...criticism.warnings import model_warnings
from ...render.blocks import Block, Bullets, Cell, Table, Text
from ...render.panels import BLUE
from ...render.strips import interval_strip, span_of
from ...stored.summary import missed_targets
from .subject import Subject

STRUCTURE = "The intervals cover the parameters' uncertainty, not the model's structure."


def answers(subject: Subject) -> Iterator[Block]:
    if not subject.headlines:
        yield Text("This model names no headline outcome. Its fit and its parameters follow.", "note")
        return
    yield Text("Each figure is the median, then the range that holds the value with 95% probability.", "note")
    for name, group in groupby(subject.headlines, lambda headline: headline.outcome):
        headlines = list(group)
        first = headlines[0]
        figures = (figure for each in headlines for figure in (each.centre, each.low, each.high))
        span = (0, 100) if first.chance else span_of(figures, from_zero=True)
        rows = []
        for each in headlines:
            middle, interval = brief_estimate(
                each.centre, each.low, each.high, each.unit, subject.effective, each.draws
            )
            if each.chance:
                middle, interval = subject.percent(each.centre / 100), "chance"
            undefined = f"undefined in {subject.percent(each.undefined)} of draws" if each.undefined else ""
            rows.append(
                {
                    "Of": subject.own_and_shared(each)[0],
                    "Median": middle,
                    "95% interval": Cell(interval, undefined, each.undefined >= 0.05),
                    "Drawn": interval_strip(
                        [((each.centre, each.low, each.high), BLUE)], f"{middle}, {interval}", span, ends=False
                    ),
                }
            )
        unit = unit_in_words(first.unit)
        title = f"{first.label} ({unit})" if unit else first.label
        data = pd.DataFrame([h.cell | {"median": h.centre, "low": h.low, "high": h.high} for h in headlines])
        yield Table(
            f"headline_{name}", title, rows, data.assign(unit=first.unit), subject.own_and_shared(first)[1], unfolded=6
        )


def is_assumed(row: Mapping[Any, Any]) -> bool:
    """Whether a row's source or note says that its figures were assumed."""
    return bool(re.search(r"\bassum(ed|ption)", f"{row.get('source', '')} {row.get('note', '')}", re.IGNORECASE))


def warnings_of(subject: Subject) -> Iterator[str]:
    """What criticises the model, and leaves the verdict as it is."""
    record, targets = subject.record, subject.record.targets

    def named(rows: pd.DataFrame) -> str:
        return listed([subject.words.quantity("target", name) for name in rows["target"]], 3)

    yield from model_warnings(record)
    if len(missed := missed_targets(targets)):
        outside = "the fitted median lies outside the survey's interval"
        yield f"The model misses {counted(len(missed), 'target')} ({outside}): {named(missed)}."
    if len(unreached := targets.loc[~targets["reachable"].astype(bool)]):
        yield f"The priors cannot reach {named(unreached)}."


def caveats(subject: Subject) -> Iterator[Block]:
    record, warnings = subject.record, list(warnings_of(subject))
    yield from (Text(sentence, "warning") for sentence in warnings)
    sentences = [*record.info.get("caveats", []), *assumptions(subject)]
    if unsolved := record.info.get("unsolved"):
        sentences.append(f"The model could not be solved at {counted(unsolved, 'point')}, which were rejected.")
    if notes := record.info.get("notes"):
        sentences += notes if len(notes) <= 2 else [f"{len(notes)} notes on the inputs are listed for the reviewer."]
    yield Bullets("", sentences or [STRUCTURE])
    if warnings:
        yield Text("The command prepcal manual troubleshooting says what to do about each warning.", "note")


def assumptions(subject: Subject) -> Iterator[str]:
    parameters, targets = subject.record.parameters, subject.record.targets
    fitted = [row for row in targets.to_dict("records") if row["weight"] > 0]
    stand_ins = [
        row["target"]
        for row in fitted
        if re.search(r"\bstand(s|ing)?[- ]in\b", f"{row['source']} {row['note']}", re.IGNORECASE)
        or is_assumed({"source": row["source"]})
        or row["note"].lower().startswith("assumed")
    ]
    if stand_ins:
        yield f"Targets that are stand-ins or assumed ({len(stand_ins)} of {len(fitted)}): {listed(stand_ins, 3)}."
    if assumed := [row["name"] for row in parameters.to_dict("records") if is_assumed(row)]:
        named = listed([*map(subject.words.parameter, assumed)], 2)
        yield f"Parameters that rest on an assumption ({len(assumed)} of {len(parameters)}): {named}."

"""The official estimates: ours beside them, and whether the advice changes if they are right."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ....core.names import priced, within_sentence
from ....core.notices import note
from ....core.words import listed, number, rounded, shown_unit
from ...criticism.official import differences_in, leading_rows, official_warnings
from ...decision.advice import Decision, decisions_with_draws
from ...decision.robustness import advised, cost_per_effect, leading_option
from ...render.blocks import Block, Cell, Table, Text
from ...render.panels import BLUE, ORANGE
from ...render.strips import interval_strip, span_of
from ...stored.stored_run import OFFICIAL_COLUMNS
from .advice import chance_in_words, ratio_in_words
from .view import RunView, joined, summary_in

type Row = dict[Any, Any]

FITTING_CODES = ("official.no_survey", "official.counted_twice")
SHOWN_HERE = (*FITTING_CODES, "official.differs")
"""The warnings that this module places, and that the list of caveats need not repeat."""


def preface(view: RunView) -> Iterator[Block]:
    """What comes before all else: that the official estimates are fitted, and whose population this is."""
    record = view.run.record
    yield from (view.paragraph(each) for each in record.notes if each.code in FITTING_CODES)
    if record.place:
        yield view.paragraph(note("official.population", place=record.place, source=record.sources.get("population")))


def beside_ours(view: RunView) -> Iterator[Block]:
    """The latest official estimate of each measure, with ours, and a warning if they differ enough to matter."""
    if not (official := view.run.record.official):
        return
    table = leading_rows(view.run)
    rows = [_row(view, row, official.source) for row in table.to_dict("records")]
    data = table.loc[:, [*OFFICIAL_COLUMNS, "unit", "ratio", "differs"]]
    yield Table("beside_official", "", rows, data)
    yield from map(view.paragraph, official_warnings(view.run))


def _row(view: RunView, row: Row, source: str) -> dict[str, Any]:
    factor, unit = shown_unit(row["unit"])
    ours = factor * summary_in(row)
    theirs = factor * np.array([row["official"], row["official_low"], row["official_high"]])
    middle, interval = view.estimate_in_parts(ours)
    printed = as_printed(row, factor)
    who = joined(", ", within_sentence(view.plain(row["group"])), _when(row), "" if unit == "number" else unit)
    span = span_of([*ours, *theirs], from_zero=True)
    return {
        "Measure": Cell(view.plain(row["measure"]), who),
        "Ours": Cell(middle, interval),
        source: printed,
        "Ours over theirs": Cell(rounded(row["ratio"], 2), warning=row["differs"]),
        "Ours above, theirs below": interval_strip(
            [(ours, BLUE), (theirs, ORANGE)], f"Ours {middle}, {source} {printed.text}", span, ends=False
        ),
    }


def as_printed(row: Row, factor: float) -> Cell:
    """An official figure with its range, or the limit that its publisher printed in its place."""
    if not row["is_limit"]:
        # Its last digit shows even if it is 0, as in 3.0.
        steps = abs(row["official"]) / ((row["most"] - row["least"]) or 1)
        middle = rounded(factor * row["official"], min(len(str(round(steps))), 3))
        low, high = (_beside(middle, number(factor * row[f"official_{end}"])) for end in ("low", "high"))
        return Cell(middle, f"{low} to {high}" if low else "")
    is_above = row["unit"] == "proportion" and row["most"] == 1
    return Cell(f"over {number(factor * row['least'])}" if is_above else f"under {number(factor * row['most'])}")


def _beside(middle: str, bound: str) -> str:
    """A whole number keeps its decimal beside a figure that has one: 9.8, from 9.6 to 10.0."""
    return f"{bound}.0" if bound.isdigit() and len(middle.partition(".")[2]) == 1 else bound


def _when(row: Row) -> str:
    """The publisher's year, with its timing."""
    year = f"{row['year']:g}"
    past_start = row["end"] - row["year"]
    if row["start"] == row["end"]:
        return {1.0: f"end of {year}", 0.5: f"mid-{year}"}.get(past_start, year)
    return f"year to mid-{year}" if past_start == 0.5 else year


def tables(view: RunView) -> Iterator[Block]:
    """The run's `official.csv` and `indicators.csv`, for the workbook."""
    units = "Shares are from 0 to 1, and rates are per person-year."
    if (official := view.run.official) is not None:
        caption = f"Ours are for the same people and time as the publisher's. {units}"
        yield Table("official", "The official estimates, and ours", [], official, caption)
    if (indicators := view.run.indicators) is not None:
        caption = f"People are counted at the end of each year, and events over it. {units}"
        yield Table("indicators", "Indicators by year and group", [], indicators, caption)


def advice_if_right(view: RunView) -> Iterator[Block]:
    """Whether the advice changes if the official estimates are right, and how that was found."""
    if not (answers := list(_answers(view))):
        return
    assert view.run.record.official
    yield Text(f"If {view.run.record.official.source} is right", "heading")
    yield from (Text(answer, "plain" if holds else "warning") for answer, holds in answers)
    yield from how_supposed(view)


def advice_if_right_in_words(view: RunView) -> list[str]:
    """The same in a line for each decision, as the terminal shows it."""
    return [each.text for each in verdicts_if_right(view) if each.style != "note"]


def verdicts_if_right(view: RunView) -> Iterator[Text]:
    """The same with no heading. How it was found is told only if ours stay far from the official estimates."""
    if not (official := view.run.record.official):
        return
    for answer, holds in _answers(view):
        yield Text(f"If {official.source} is right: {answer}", "plain" if holds else "warning")
    if view.run.if_official and differences_in(leading_rows(view.run), "_if_right"):
        yield from how_supposed(view)


def _answers(view: RunView) -> Iterator[tuple[str, bool]]:
    """For each decision, the answer in words, and whether it is that the advice holds."""
    official = view.run.record.official
    decisions = list(decisions_with_draws(view))
    if not (official and official.how and decisions):
        return
    if not view.run.if_official:
        yield view.say(note("official.unsettled")), False
        return
    other = RunView(view.run.if_official, willingness_to_pay=view.willingness_to_pay)
    supposed = {each.name: each for each in decisions_with_draws(other)}
    for ours in decisions:
        answer, holds = view.say(note("official.unsettled")), False
        if ours.name in supposed:
            answer, holds = _answer(view, ours, other, supposed[ours.name])
        yield (f"{ours.label}. {answer}" if len(decisions) > 1 else answer), holds


def _answer(view: RunView, ours: Decision, other: RunView, supposed: Decision) -> tuple[str, bool]:
    before = advised(ours, view.effective, view.willingness_to_pay)
    after = advised(supposed, other.effective, view.willingness_to_pay)
    best = listed([supposed.titles[at] for at in after.best]) or "to fund none"
    # So few draws cannot show a chance to be nearer certainty than this.
    share = min(after.chance_best, 1 - 2 / other.effective)
    chance = chance_in_words(other, share) if np.isfinite(share) else ""
    is_same = after.best == before.best
    verdict = note("official.advice", is_same=is_same, is_clear=after.is_clear, best=best, chance=chance)
    sentences = [view.say(verdict)]
    if (at := leading_option(ours, before)) is not None:
        now = _value_for_money(supposed, at, other.effective)
        by_ours = _value_for_money(ours, at, view.effective)
        sentences.append(f"{ours.titles[at]} then {now}; by our estimates it {by_ours}.")
    holds = is_same and after.is_clear
    if view.budget is not None and ours.choice.exclusive:
        ours_within, theirs_within = (each.choice.most_effective_within(view.budget) for each in (ours, supposed))
        if ours_within != theirs_within:
            changed = f"The most effective option within the budget changes to: {supposed.titles[theirs_within]}."
            return f"{changed} With no budget: {' '.join(sentences)}", False
    return " ".join(sentences), holds


def allocation_as_a_whole(view: RunView) -> Iterator[Block]:
    """What an allocation costs for its effect, by our estimates and the official ones.

    Its decision has no rival but to fund nothing, so the usual advice would pass for a verdict on the mix.
    """
    official = view.run.record.official
    other = view.run.if_official and RunView(view.run.if_official)
    supposed = {each.name: each for each in decisions_with_draws(other)} if other else {}
    for ours in decisions_with_draws(view):
        text = (
            f"Taken whole, discounted and net of savings, the allocation {_value_for_money(ours, 0, view.effective)}."
        )
        if official and other and ours.name in supposed:
            text += f" If {official.source} is right, it {_value_for_money(supposed[ours.name], 0, other.effective)}."
        yield Text(text)
    yield from how_supposed(view)


def _value_for_money(decision: Decision, at: int, effective: float) -> str:
    effect, cost = (means[at] for means in decision.choice.means)
    if effect <= 0:
        return "does no good"
    if cost <= 0:
        return "saves money"
    return f"costs {priced(ratio_in_words(*cost_per_effect(decision, at, effective)), decision.price_unit)}"


def how_supposed(view: RunView) -> Iterator[Text]:
    """What it means to suppose the official estimates right, and how near to them that brings ours."""
    official = view.run.record.official
    if official and view.run.if_official:
        left = differences_in(leading_rows(view.run), "_if_right")
        yield view.paragraph(note("official.how", how=official.how, ess=official.ess, differences=left))

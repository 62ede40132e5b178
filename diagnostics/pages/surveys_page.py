"""Which survey to run next: the verdict, and the page."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.names import capital, priced, quantity_in_words, time_in_words
from ...core.words import number, with_error
from ..decision.survey_value import CLEAR, BestSize, Ranking, Worth
from ..render.blocks import Block, Bullets, Cell, Figure, Section, Table, Text
from ..render.page import render_page, run_banner
from ..render.panels import BLUE, GREY, VERMILION, LegendEntry, Panel, draw_band, series_keys
from ..render.strips import bar_strip
from .run_page.meanings import meanings_table
from .run_page.view import RunView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHOD = (
    "Each survey's result was simulated from every draw of the posterior, with its sampling error and any other that "
    "it has. Outcomes and net benefits were then regressed on those results. After each ± is the Monte Carlo error, "
    "which more draws reduce. All of this takes the model as true, and values each survey alone, as if its result came "
    "before the choice and delayed nothing."
)
_LEAST_SHARE = 0.005
_MOST_CURVES = 6
_OUTCOMES_DRAWN = 6
# How many surveys lead for each outcome, and how many are listed in all.
_LEADING = 3
_LISTED = 10
_VALUE = LegendEntry("Value", BLUE)
_NET_VALUE = LegendEntry("Net of cost", VERMILION, "line", (4, 1.5))
_PERFECT = LegendEntry("Perfect information", GREY, "line", (1, 1.2))
_DASH = "\u2013"


@dataclass(frozen=True)
class Surveys:
    """The ranking, and how to name and draw each survey in it. Its methods take a candidate's position."""

    view: RunView
    ranking: Ranking

    def name(self, at: int) -> str:
        design = self.ranking.designs[at]
        record = self.view.run.record
        when = time_in_words(design["year"], record.time_unit)
        words = quantity_in_words(design["measure"], design["group"], when, record.labels)
        return ", ".join(filter(None, (words, design["place"])))

    def unit(self, at: int) -> str:
        is_of_people = np.isfinite(self.ranking.designs[at]["tested"])
        return "tested" if is_of_people else f"person-{self.view.run.record.time_unit}s"

    def size(self, at: int, size: float | None = None) -> str:
        size = size or self.ranking.worths[at].size
        return f"{number(size, 7)} {self.unit(at)}" if size else ""

    def best_size(self, at: int, best: BestSize) -> str:
        size = self.size(at, best.size)
        return f"{size} or more" if best.is_at_end else size

    def title(self, at: int) -> str:
        return f"{self.name(at)} ({size})" if (size := self.size(at)) else self.name(at)

    def cell(self, at: int, under: str = "") -> Cell:
        return Cell(self.name(at), self.size(at), under=under)

    def panel(self, at: int, draw: Callable[["Axes"], None], y_label: str, line: np.ndarray) -> Panel:
        """A panel against the survey's size. `line` is what its text alternative describes."""
        sizes = self.ranking.worths[at].sizes
        first, last = (f"{number(line[end], 2)} with {self.size(at, sizes[end])}" for end in (0, -1))
        return Panel(self.name(at), draw, f"{capital(self.unit(at))} (log scale)", y_label, f"From {first}, to {last}.")


def render_surveys(surveys: Surveys, notes: Sequence[str]) -> str:
    """`surveys.html`."""
    ranking = surveys.ranking
    run = surveys.view.run
    sections = [Section("answer", "In short", [*map(Text, verdict(surveys)), *meanings_table(surveys.view)])]
    for column, question in enumerate(ranking.questions):
        if question.perfect:
            title = f"Value for: {question.decision.label}"
            sections.append(Section(f"value_{column}", title, [*_values(surveys, column)]))
    if any(headline.varies for headline in ranking.headlines):
        sections.append(Section("variance", "Uncertainty removed", [*_variances(surveys)]))
    caveats = Bullets("Caveats of the study", [surveys.view.say(each) for each in run.record.caveats])
    sections.append(
        Section("method", "Read with care", [Text(_METHOD), Bullets("Notes", notes), _designs(surveys), caveats])
    )
    return render_page(
        "base.html", title="Which survey to run next", lead=run.record.title, verdict=run_banner(run), sections=sections
    )


def _designs(surveys: Surveys) -> Table:
    designs = surveys.ranking.designs
    has_notes = any(design["note"] for design in designs)
    rows = []
    for at in surveys.ranking.order:
        row = {"Survey": surveys.cell(at), "Errors": designs[at]["errors"] or "sampling alone"}
        if has_notes:
            row["Note"] = designs[at]["note"]
        rows.append(row)
    return Table("designs", "The surveys, as simulated", rows, unfolded=6)


# The verdict.


def verdict(surveys: Surveys) -> Iterator[str]:
    """A paragraph for each decision, and one for the main results."""
    ranking = surveys.ranking
    for column in range(len(ranking.questions)):
        yield " ".join(_verdict_on_decision(surveys, column))
    if any(headline.varies for headline in ranking.headlines):
        yield _verdict_on_variance(surveys)
    elif ranking.headlines:
        yield "The main results are the same in every draw, so no survey would narrow them."


def _verdict_on_variance(surveys: Surveys) -> str:
    ranking = surveys.ranking
    best = ranking.by_variance[0]
    worth = ranking.worths[best]
    shares = np.nan_to_num(worth.removed[worth.stated])
    errors = worth.removed_error[worth.stated]
    most = int(shares.argmax())
    if shares[most] > max(CLEAR * errors[most], _LEAST_SHARE):
        return (
            f"The survey that most narrows the main results, on average, is: {surveys.title(best)}. It is expected to "
            f"remove {_share_in_words(shares[most], errors[most])} of the variance of: "
            f"{surveys.view.headline_name(ranking.headlines[most])}."
        )
    return "None of these surveys is expected to narrow the main results by a clear amount."


def _verdict_on_decision(surveys: Surveys, column: int) -> Iterator[str]:
    ranking = surveys.ranking
    question = ranking.questions[column]
    decision = question.decision
    yield f"{decision.label}. At {priced(number(question.price, 4), decision.price_unit)}, {question.why},"
    if not question.perfect:
        yield "the best choice is the same in every draw, so no survey would change it."
        return
    stake = decision.stake_in_words(question.budget)
    yield f"perfect information is worth {priced(number(question.perfect, 2), decision.money)} on {stake}."

    values = ranking.merits(column)
    errors = [worth.value_error[worth.stated, column] for worth in ranking.worths]
    first, *others = ranking.by_value(column)
    if values[first] > CLEAR * errors[first]:
        amount = priced(_money_in_words(values[first], errors[first]), decision.money)
        net = ", net of its cost" if ranking.has_costs else ""
        yield f"The best survey is: {surveys.title(first)}, worth {amount}{net}."
        for second in others[:1]:
            is_close = values[first] - values[second] < CLEAR * max(errors[first], errors[second])
            if values[second] > 0 and is_close:
                yield f"The next is within Monte Carlo error of it: {surveys.title(second)}."
    else:
        enough = "its cost" if ranking.has_costs else "anything"
        yield f"At the sizes given, no survey is clearly worth {enough} to this choice."

    sizes = [worth.best_size(column) for worth in ranking.worths]
    at = int(np.nan_to_num([each.net for each in sizes]).argmax())
    best = sizes[at]
    if best.size > 0:
        yield (
            f"At any size, the best is: {surveys.name(at)}, with {surveys.best_size(at, best)}, worth "
            f"{priced(_money_in_words(best.net, best.error), decision.money)} net."
        )


# What each survey is worth to one decision.


def _values(surveys: Surveys, column: int) -> Iterator[Block]:
    question = surveys.ranking.questions[column]
    worths = surveys.ranking.worths
    order = surveys.ranking.by_value(column)
    money = question.decision.currency
    is_costed = any(np.isfinite(worth.costs).all() for worth in worths)
    rows = []
    for at in order:
        worth = worths[at]
        value = worth.value[worth.stated, column]
        share = value / question.perfect
        row = {
            "Survey": surveys.cell(at),
            f"Value ({money})": _money_in_words(value, worth.value_error[worth.stated, column]),
            "Share of perfect information": bar_strip(share, f"{share:.0%} of the value of perfect information"),
        }
        rows.append(row | _net_of_cost(surveys, at, column) if is_costed else row)
    caption = (
        "The expected value of sample information: how much better the choice would be, on average, for the result."
    )
    if not is_costed:
        caption += " Give each candidate a cost, to see its net value and the size that pays best."
    yield Table(f"value_{column}", "", rows, caption=caption, unfolded=10)

    panels = [
        surveys.panel(
            at, partial(_draw_value, worths[at], column, question.perfect), money, worths[at].value[:, column]
        )
        for at in order
        if worths[at].size
    ]
    if panels:
        legend = [_VALUE, _NET_VALUE, _PERFECT] if is_costed else [_VALUE, _PERFECT]
        caption = "For the best surveys. The band is two Monte Carlo errors either way, and the dot is the size given."
        yield Figure(f"curves_{column}", "Value against size", panels[:_MOST_CURVES], caption, legend)


def _net_of_cost(surveys: Surveys, at: int, column: int) -> dict[str, Any]:
    worth = surveys.ranking.worths[at]
    best = worth.best_size(column)
    size: str | Cell = "none clearly pays" if best.size == 0 else _DASH
    if best.size > 0:
        size = Cell(surveys.best_size(at, best), f"net {_money_in_words(best.net, best.error)}")
    net = _money_in_words(worth.net[worth.stated, column], worth.value_error[worth.stated, column])
    cost = number(worth.costs[worth.stated], 9)
    return {"Cost": cost or "not given", "Net value": net if cost else _DASH, "Size that pays best": size}


def _draw_value(worth: Worth, column: int, perfect: float, axes: "Axes") -> None:
    value = worth.value[:, column]
    reach = CLEAR * worth.value_error[:, column]
    draw_band(axes, worth.sizes, value - reach, value + reach, BLUE)
    _draw_line(axes, worth, value, _VALUE)
    if np.isfinite(worth.costs).all():
        _draw_line(axes, worth, worth.net[:, column], _NET_VALUE)
    axes.axhline(perfect, **_PERFECT.line_style)
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.set_ylim(-0.25 * perfect, 1.1 * perfect)


# How much of each headline outcome's uncertainty each survey would remove.


def _variances(surveys: Surveys) -> Iterator[Block]:
    ranking = surveys.ranking
    worths = ranking.worths
    yield Text(
        "The share of each main result's variance that a survey is expected to remove. Removing 50% narrows its "
        "interval by about 30%, and removing 75% halves it.",
        "note",
    )
    shares = np.array([worth.removed[worth.stated] for worth in worths])
    errors = np.array([worth.removed_error[worth.stated] for worth in worths])
    names = {at: surveys.view.headline_name(each) for at, each in enumerate(ranking.headlines) if each.varies}
    leading = []
    others = []
    for column, name in names.items():
        rows = []
        for at in np.argsort(-shares[:, column], kind="stable")[:_LISTED].tolist():
            words = _share_in_words(shares[at, column], errors[at, column])
            drawn = bar_strip(shares[at, column], words)
            rows.append({"Survey": surveys.cell(at, name), "Variance removed": words, "Drawn to scale": drawn})
        leading += rows[:_LEADING]
        others += rows[_LEADING:]
    yield Table("best", "The best surveys for each result", leading, unfolded=6 * _LEADING)
    yield Table("others", "The next best", others, caption="surveys.csv has every survey and result.", unfolded=0)

    highest = np.nan_to_num(shares).max(axis=0)
    columns = sorted(names, key=lambda column: -highest[column])[:_OUTCOMES_DRAWN]
    keys = dict(zip(columns, series_keys([names[column] for column in columns]), strict=True))
    panels = [
        surveys.panel(at, partial(_draw_shares, worths[at], keys), "Percent", 100 * worths[at].removed[:, columns[0]])
        for at in ranking.by_variance
        if worths[at].size
    ]
    if panels:
        caption = "For the best surveys; sizes.csv has all. The dot is the size given."
        yield Figure("shares", "Variance removed against size", panels[:_MOST_CURVES], caption, list(keys.values()))


def _draw_shares(worth: Worth, keys: Mapping[int, LegendEntry], axes: "Axes") -> None:
    for column, key in keys.items():
        _draw_line(axes, worth, 100 * worth.removed[:, column], key)
    axes.set_ylim(0, 100)


def _draw_line(axes: "Axes", worth: Worth, line: np.ndarray, key: LegendEntry) -> None:
    axes.set_xscale("log")
    axes.plot(worth.sizes, line, **key.line_style)
    axes.plot(worth.sizes[worth.stated], line[worth.stated], "o", color=key.colour, markersize=4)


def _share_in_words(share: float, error: float) -> str:
    return "undefined" if np.isnan(share) else f"{with_error(100 * share, max(100 * error, 0.1))}%"


def _money_in_words(figure: float, error: float) -> str:
    return with_error(figure, error) if error else number(figure, 4)

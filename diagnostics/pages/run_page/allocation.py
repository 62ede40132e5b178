"""An allocation: the table that opens its report, what follows from it, and the tables behind that."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ....core.names import capital, within_sentence
from ....core.words import brief_estimate, counted, listed, number, percent, rounded
from ...render.blocks import Block, Bullets, Cell, Figure, Table, Text
from ...render.panels import BLUE, INK, LegendEntry, Panel, draw_band
from ...render.strips import bar_strip
from ...stored.allocation import Allocation, Averted, Estimate, OtherBudget, Row, Share
from ...stored.meanings import result_notes
from .advice import chance_in_words
from .changes import edits, former_meanings, scenario_in_words
from .view import ENDS, RunView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EFFECT = {"dalys": "DALY", "infections": "infection"}
_TIMES = {0.25: "A quarter", 0.5: "Half", 1.0: "This budget", 2.0: "Double", 4.0: "Four times"}
_NATIONWIDE = "Nationwide"
_PEOPLE = "People protected"
# A year that spends less than this share of its cash or doses was held back by something else.
_USED_UP = 0.99
# The search ends within about this share of the best, so that a smaller loss is none.
_AS_GOOD = 0.01


def title(view: RunView) -> str:
    """The heading of the table for a minister."""
    return "The allocation" if view.run.converged else "The allocation (not trusted)"


def question(view: RunView) -> str:
    """What a run answers, for the top of its pages: the question of its allocation, or with none, its model's."""
    if not (plan := view.run.record.allocation):
        return view.run.record.question or ""
    supply = f" and {number(plan.supply, 12)} doses" if plan.supply else ""
    return f"With {_dollars(plan.budget, 12)}{supply} a year in {_years(plan)}, who should get PrEP, and where?"


def opening(view: RunView) -> Iterator[Block]:
    """The table for a minister, the same by year, and what follows from them."""
    if not (plan := view.run.record.allocation):
        return
    yield who_gets_what(view, plan)
    yield from (view.paragraph(each) for each in result_notes(view.run) if each.severity != "note")
    yield by_year(plan)
    yield Bullets("What follows", findings(view, plan))
    yield from (Text(text, "warning") for text, is_warning in scenario_in_words(view) if is_warning)


def details(view: RunView) -> Iterator[Block]:
    """The tables behind the findings."""
    if not (plan := view.run.record.allocation):
        return
    yield _other_budgets(view, plan)
    yield budget_curve(plan)
    yield _certainty(view, plan)
    if any(share.place for share in plan.places):
        yield _by_place(view, plan)
    if plan.rivals:
        yield _rivals(view, plan)
    if plan.official:
        yield _if_official(view, plan)
    yield _every_row(view, plan)
    yield Bullets("How it was found", list(_method(view, plan)))


# The table for a minister.


def who_gets_what(view: RunView, plan: Allocation, most: int | None = None) -> Table:
    """A row for each product and group, and their total. Past the `most` that cost most, the rest share one row."""
    shares = plan.groups if most is None or len(plan.groups) <= most + 1 else plan.groups[:most]
    rows = []
    for share in shares:
        places = [line.place or _NATIONWIDE for line in plan.lines if _is_within(line, share)]
        who = Cell(view.plain(share.group), view.plain(share.product))
        needs = _needs(plan, [share])
        people = {_PEOPLE: Cell(needs[_PEOPLE], f"{percent(round(share.coverage, 3))} of them")}
        rows.append({"Who": who, "Where": listed(places, 3 if most else 5), **needs, **people, **_averts(view, share)})
    if rest := plan.groups[len(shares) :]:
        unsummed = dict.fromkeys(_averts(view, plan.whole), "")
        rows.append({"Who": f"{len(rest)} smaller lines", "Where": "", **_needs(plan, rest), **unsummed})
    if len(rows) > 1:
        rows.append({"Who": "In all", "Where": "", **_needs(plan, plan.groups), **_averts(view, plan.whole)})
    horizon = view.run.record.options.get("horizon")
    until = f"{horizon:g}" if isinstance(horizon, int | float) else "the study's horizon"
    caption = (
        f"People, doses and cash are yearly averages over {_years(plan)}. Cash is what is paid for drug and delivery, "
        f"with no discount and no saving on ART taken off. What is averted is counted to {until}, as a median with its "
        "95% interval. A DALY is a year of healthy life lost. Someone in two groups counts in the narrower."
    )
    return Table("allocation_summary", "", rows, _shares_data(plan, plan.groups), caption, unfolded=len(rows))


def _totals_by_year(plan: Allocation) -> pd.DataFrame:
    return pd.DataFrame(plan.table().groupby("year")[["people", "starts", "doses", "cash"]].sum())


def by_year(plan: Allocation, with_intervals: bool = True) -> Table:
    """Each year's people, starts, doses and cash."""
    years = range(plan.years[0], plan.years[1] + 1)
    totals = _totals_by_year(plan).reindex(years, fill_value=0)
    rows = [
        {
            "Year": str(year),
            _PEOPLE: _count(total["people"]),
            "People who start": _count(total["starts"]),
            "Doses": _count(total["doses"]),
            "Cash (US$)": Cell(_count(total["cash"]), _range_of_cash(cash) if with_intervals else ""),
        }
        for year, total, cash in zip(years, totals.to_dict("records"), plan.yearly_cash, strict=True)
    ]
    data = totals.reset_index().assign(budget=plan.budget)
    data[["cash_low", "cash_high"]] = [cash[1:] for cash in plan.yearly_cash]
    return Table("allocation_totals", "Year by year", rows, data, unfolded=5)


def _range_of_cash(cash: Estimate) -> str:
    low, high = (_count(end or 0) for end in cash[1:])
    return "" if low == high else f"expected; 95% interval {low} to {high}"


def _needs(plan: Allocation, shares: Sequence[Share]) -> dict[str, str]:
    yearly = _yearly(plan, shares)
    return {
        _PEOPLE: _count(yearly["people"]),
        "Doses a year": _count(yearly["doses"]),
        "US$ a year": _count(yearly["cash"]),
    }


def _yearly(plan: Allocation, shares: Sequence[Share]) -> dict[str, float]:
    rows = [row for row in plan.rows if any(_is_within(row, share) for share in shares)]
    return {name: sum(getattr(row, name) for row in rows) / _length(plan) for name in ("people", "doses", "cash")}


def _is_within(part: Row | Share, share: Share) -> bool:
    return (
        share.place in (None, part.place)
        and share.group in (None, part.group)
        and share.product in (None, part.product)
    )


def _averts(view: RunView, averted: Averted) -> dict[str, str | Cell]:
    return {
        "Infections averted": Cell(*_estimate(view, averted.infections)),
        "DALYs averted": Cell(*_estimate(view, averted.dalys)),
    }


# What follows from it.


def findings(view: RunView, plan: Allocation) -> list[str]:
    """A sentence or two on each thing that a minister would ask next."""
    changed = [f"{each.name}: {each.after}, in place of {each.before}." for each in edits(view) if not each.table]
    return [
        *_money_left(plan),
        *_everyone(view, plan),
        _half_and_double(view, plan),
        _worth(plan),
        _least_sure(view, plan),
        *_official(view, plan),
        *_against_rivals(view, plan),
        *changed,
    ]


def _money_left(plan: Allocation) -> Iterator[str]:
    totals = _totals_by_year(plan)
    spent = sum(row.cash for row in plan.rows) / _length(plan)
    if spent < _USED_UP * plan.budget:
        is_short = plan.supply and max(totals["doses"]) > _USED_UP * plan.supply
        why = "the supply of doses runs out" if is_short else "the offers allow nobody more to be reached"
        yield f"On average, {_dollars(plan.budget - spent)} a year is left unspent, since {why}."
    if plan.least_budget:
        least = _dollars(plan.least_budget)
        yield f"The minimum numbers that were asked for (the floors) cost up to {least} a year by themselves."


def _everyone(view: RunView, plan: Allocation) -> Iterator[str]:
    places: dict[str, list[str]] = {}
    for line in plan.lines:
        if line.coverage > _USED_UP:
            places.setdefault(within_sentence(view.plain(line.group)), []).extend(filter(None, [line.place]))
    if full := [f"{group} in {counted(len(own), 'place')}" if own else group for group, own in places.items()]:
        yield (
            f"It counts on reaching everyone without HIV among {listed(full)}. If that cannot be done, allocate again "
            "with a lower highest coverage for them."
        )


def _half_and_double(view: RunView, plan: Allocation) -> str:
    by_times = {each.times: each for each in plan.budgets}

    def buys(other: OtherBudget) -> str:
        middle, interval = _estimate(view, getattr(other, plan.goal))
        change = other.mean_effect / by_times[1].mean_effect - 1
        beside = f"{percent(abs(change))} {'more' if change > 0 else 'fewer'}" if abs(change) > _AS_GOOD else "as many"
        return f"would avert {middle} {_EFFECT[plan.goal]}s ({interval}), which is {beside}"

    half = buys(by_times[0.5]) if 0.5 in by_times else "would not pay for the floors"
    return f"Half the budget {half}. Double {buys(by_times[2])}."


def _worth(plan: Allocation) -> str:
    start = f"If a DALY averted is worth {_dollars(plan.willingness_to_pay, 6)}, "
    last = next(each.last_daly for each in plan.budgets if each.times == 1)
    margin = ""
    if last is not None and last > 0:
        margin = f" This budget's last DALY costs {_dollars(last, 2)}, net of the ART that is saved."
    elif last is not None:
        margin = " Even this budget's last dollar saves more in ART than it costs."
    if plan.worth_up_to is None:
        beyond = " beyond the floors" if plan.least_budget else ""
        return f"{start}not even the first dollar{beyond} is worth spending on these offers.{margin}"
    return f"{start}more money stops being worth it at about {_dollars(plan.worth_up_to, 2)} a year.{margin}"


def _least_sure(view: RunView, plan: Allocation) -> str:
    if not any(each.last_daly is not None for each in plan.budgets if each.times == 1):
        return "More money would buy nothing more, so no line has a rival for its cash."
    chances = [
        f"{chance_in_words(view, share.chance)} for {_line_name(view, plan, share)}" for share in plan.groups[:3]
    ]
    return f"The chance that a line is better value than the next best use of its money is {listed(chances)}."


def _against_rivals(view: RunView, plan: Allocation) -> Iterator[str]:
    priced = [each for each in plan.rivals if each.cash_per_effect[0] is not None]
    effect = getattr(plan.whole, plan.goal)[0]
    if priced and effect:
        best = min(priced, key=lambda each: each.cash_per_effect[0] or 0)
        name = view.plain(best.name)
        ours, theirs = (_dollars(each or 0, 2) for each in (plan.whole.cash / effect, best.cash_per_effect[0]))
        yield (
            f"Before any saving on ART, the allocation pays {ours} for each {_EFFECT[plan.goal]} averted. The best "
            f"value among the study's own programmes pays {theirs}: {former_meanings(view).get(name, name)}."
        )


def _official(view: RunView, plan: Allocation) -> Iterator[str]:
    if not (official := view.run.record.official):
        return
    if not (other := plan.official):
        if not official.is_fitted:
            yield f"Whether the mix changes if {official.source} is right could not be worked out from this run."
        return
    middle, interval = _estimate(view, getattr(other, plan.goal))
    averts = f"If {official.source} is right, this allocation averts {middle} {_EFFECT[plan.goal]}s ({interval})."
    gain = other.best / other.ours - 1 if other.ours > 0 else np.inf
    if gain < _AS_GOOD:
        yield f"{averts} The mix need not change: the best one would then avert under {percent(_AS_GOOD)} more."
    else:
        more = f", and avert {percent(gain)} more" if np.isfinite(gain) else ""
        yield f"{averts} The mix should then change: the best one would move {percent(other.moved)} of the cash{more}."


# The tables behind the findings.


def _other_budgets(view: RunView, plan: Allocation) -> Table:
    def last_daly(cost: float | None) -> str:
        return "nothing more can be bought" if cost is None else rounded(cost, 2) if cost > 0 else "saves money"

    rows = [
        {
            "Budget": Cell(
                _TIMES.get(each.times, f"{each.times:g} times"), f"{_dollars(each.times * plan.budget)} a year"
            ),
            _PEOPLE: _count(each.people),
            "US$ spent a year": _count(each.cash / _length(plan)),
            **_averts(view, each),
            "US$ for the last DALY": last_daly(each.last_daly),
        }
        for each in plan.budgets
    ]
    data = _data(
        {"budget": each.times * plan.budget, **each.model_dump(exclude={"times", "mean_effect"})}
        for each in plan.budgets
    )
    caption = (
        "Each budget has its own best mix, within the same supply and floors. The cost of the last DALY is discounted, "
        "and net of the ART that is saved."
    )
    return Table("allocation_budgets", "What less or more money buys", rows, data, caption)


def budget_curve(plan: Allocation) -> Figure:
    """What the best plan averts, against the yearly budget."""
    budgets = np.array([each.times * plan.budget for each in plan.budgets])
    effects = np.array([getattr(each, plan.goal) for each in plan.budgets], dtype=float)
    label = f"{capital(_EFFECT[plan.goal])}s averted"
    alt = f"{label} go from {rounded(effects[0, 0], 2)} to {rounded(effects[-1, 0], 2)} as the budget grows."
    panel = Panel("", partial(_draw_curve, budgets, effects, plan.budget), "US$ a year", label, alt)
    legend = [LegendEntry("Median, in its 95% interval", BLUE), LegendEntry("This budget", INK, "dot")]
    return Figure("allocation_curve", f"{label} by each budget's best mix", [panel], legend=legend)


def _draw_curve(budgets: np.ndarray, effects: np.ndarray, budget: float, axes: "Axes") -> None:
    draw_band(axes, budgets, effects[:, 1], effects[:, 2], BLUE)
    axes.plot(budgets, effects[:, 0], color=BLUE)
    axes.plot(budget, np.interp(budget, budgets, effects[:, 0]), "o", color=INK, markersize=4)
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=min(0, effects.min()))


def _certainty(view: RunView, plan: Allocation) -> Table:
    def kept(share: float | None) -> str:
        return "" if share is None else "none" if share < 0.005 else "all" if share > 0.995 else percent(share)

    rows = [
        {
            "Line": Cell(view.plain(line.group), f"{view.plain(line.product)}, {line.place or _NATIONWIDE.lower()}"),
            "US$ a year": _count(line.cash / _length(plan)),
            _per_effect(plan): Cell(*_estimate(view, line.cash_per_effect)),
            "Kept at half the budget": kept(line.at_half),
            "Chance of better value": chance_in_words(view, line.chance),
            "": bar_strip(line.chance, chance_in_words(view, line.chance)),
        }
        for line in plan.lines
    ]
    caption = (
        "The chance is the share of draws in which the line averts more for each dollar than the best use of a further "
        "tenth of the budget. A line near 50% is a close call, and little rests on it. One well below is there for "
        "a floor, or because it does much good in some draws. Where further money would buy nothing, any line that "
        "does good is better value."
    )
    return Table(
        "allocation_lines", "How sure is each line?", rows, _shares_data(plan, plan.lines), caption, unfolded=8
    )


def _by_place(view: RunView, plan: Allocation) -> Table:
    rows = [{"Place": each.place or _NATIONWIDE, **_needs(plan, [each]), **_averts(view, each)} for each in plan.places]
    caption = "What is averted includes infections that would have been passed on, wherever they would have been."
    caption += " The notes on what these results assume say how risk is shared among places."
    return Table("allocation_places", "By place", rows, _shares_data(plan, plan.places), caption, unfolded=8)


def _rivals(view: RunView, plan: Allocation) -> Table:
    middle, low, high = (plan.whole.cash / end if end and end > 0 else None for end in getattr(plan.whole, plan.goal))
    ours = {"name": "This allocation", **plan.whole.model_dump(), "cash_per_effect": [middle, high, low]}
    programmes = [ours, *(each.model_dump() for each in plan.rivals)]
    described = former_meanings(view)
    rows = [
        {
            "Programme": Cell(view.plain(each["name"]), described.get(view.plain(each["name"]), "")),
            "Cash in all (US$)": _count(each["cash"]),
            **_averts(view, Averted(**each)),
            _per_effect(plan): Cell(*_estimate(view, each["cash_per_effect"])),
        }
        for each in programmes
    ]
    caption = (
        "These have sizes and years of their own, and need not fit the budget, so compare the last column. A small "
        "programme can be better value than the allocation, which has more money to place."
    )
    return Table("allocation_rivals", "Beside the study's own programmes", rows, _data(programmes), caption)


def _if_official(view: RunView, plan: Allocation) -> Table:
    assert plan.official and view.run.record.official
    ours = {(share.product, share.group): share.cash / _length(plan) for share in plan.groups}
    theirs: dict[tuple[str | None, str | None], float] = {
        (product, group): cash / _length(plan) for product, group, cash in plan.official.cash
    }
    data = [
        {"product": key[0], "group": key[1], "cash": ours.get(key, 0), "cash_if_official": theirs.get(key, 0)}
        for key in ours | theirs
    ]
    rows = [
        {
            "Who": Cell(view.plain(each["group"]), view.plain(each["product"])),
            "US$ a year, as allocated": _count(each["cash"]),
            "US$ a year, in the best mix then": _count(each["cash_if_official"]),
        }
        for each in data
    ]
    caption = "The allocation is found again, on draws that are held to those estimates."
    title = f"If {view.run.record.official.source} is right"
    return Table("allocation_official", title, rows, pd.DataFrame(data), caption)


def _every_row(view: RunView, plan: Allocation) -> Table:
    rows = [
        {
            "Who": Cell(view.plain(row.group), view.plain(row.product), under=str(row.year)),
            "Where": row.place or _NATIONWIDE,
            **{name.capitalize(): f"{getattr(row, name):,.0f}" for name in ("people", "starts", "doses")},
            "Cash (US$)": f"{row.cash:,.0f}",
        }
        for row in plan.rows
        if row.people
    ]
    caption = "These are the rows of allocation.csv. People are the mean number protected in the year."
    return Table("allocation", "Every line, by year", rows, plan.table(), caption, unfolded=0 if len(rows) > 12 else 12)


def _method(view: RunView, plan: Allocation) -> Iterator[str]:
    effects = f"{_EFFECT[plan.goal]}s"
    yield (
        f"Of {counted(plan.lines_on_offer, 'line')} on offer, {len(plan.lines):,} {'are' if plan.lines[1:] else 'is'} "
        f"funded. The mix is the one that averts most {effects} on average, with each year's expected cash within the "
        "budget. Reaching the last of a group costs more than reaching the first."
    )
    yield (
        f"It was chosen on {plan.draws_chosen_on:,} draws, where it averts {rounded(plan.effect_chosen_on)} {effects} "
        f"on average. On the other {plan.draws_judged_on:,}, the full model gives {rounded(plan.effect_judged_on)}."
    )
    yield (
        "Lines help or hinder each other, so each is credited with its share of the whole. Their medians need not "
        "add up to the total's."
    )
    yield from (text for text, is_warning in scenario_in_words(view) if not is_warning)


# Words and data.


def _line_name(view: RunView, plan: Allocation, share: Share) -> str:
    """Its group, and its product if that group has two."""
    group = within_sentence(view.plain(share.group))
    has_two = sum(each.group == share.group for each in plan.groups) > 1
    return f"{group} ({view.plain(share.product)})" if has_two else group


def _per_effect(plan: Allocation) -> str:
    return f"US$ for each {_EFFECT[plan.goal]} averted"


def _length(plan: Allocation) -> int:
    return plan.years[1] - plan.years[0] + 1


def _years(plan: Allocation) -> str:
    return "-".join(map(str, dict.fromkeys(plan.years)))


def _count(figure: float) -> str:
    return rounded(figure) if figure >= 100 else f"{figure:.0f}"


def _dollars(amount: float, digits: int = 3) -> str:
    for size, word in ((1e9, " billion"), (1e6, " million")):
        if amount >= size:
            return f"US${number(amount / size, digits)}{word}"
    return f"US${number(amount, digits)}"


def _estimate(view: RunView, estimate: Estimate) -> tuple[str, str]:
    """A median and its interval. A cost for each effect is undefined in draws with no effect."""
    middle, low, high = estimate
    if middle is None or low is None:
        return "no effect", ""
    if high is None:
        return rounded(middle, 2), f"{rounded(low, 2)} or more"
    return brief_estimate(middle, low, high, "number", min(view.effective, 400))


def _shares_data(plan: Allocation, shares: Sequence[Share]) -> pd.DataFrame:
    return _data(
        share.model_dump(include={"product", "group", "place"}, exclude_none=True)
        | {f"{name}_a_year": amount for name, amount in _yearly(plan, [share]).items()}
        | share.model_dump(exclude={"product", "group", "place", "cash"})
        for share in shares
    )


def _data(records: Iterable[dict[str, Any]]) -> pd.DataFrame:
    """For the workbook, with a column for each end of an estimate."""

    def cells(name: str, value: Any) -> dict[str, Any]:
        return {f"{name}_{end}": value[at] for at, end in enumerate(ENDS)} if isinstance(value, list) else {name: value}

    return pd.DataFrame({key: cell for item in each.items() for key, cell in cells(*item).items()} for each in records)

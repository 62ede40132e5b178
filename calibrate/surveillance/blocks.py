"""Blocks: each column of estimates, with the columns of bounds or sample sizes that belong to it.

They are matched by their headers, and failing that by their values.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from math import log
from statistics import median

from ...core.notices import Location, Notice, fault, note
from ..tables.cells import RawCell, holds_figure, is_blank, label_text, looks_numeric
from ..tables.dates import is_year
from ..tables.headers import fold, squash
from ..tables.units import COUNT
from .column_roles import Column, Rows, code_of, recode, side_by_side
from .labels import Facets, describe, is_total
from .places import country_name, is_known_area
from .selection import Selection
from .vocabulary import BREAKDOWNS, COUNTED

_BOUNDS = ("low", "high", "interval", "se")
_ESTIMATE_FIRST = re.compile(r"<?[\d.,\u00b7]+ ?%?\*? ?[(\[]")
_IDENTITY = ("measure", "population", "sex", "ages", "years", "rest")
_RANGE = re.compile(r"[(\[]?(\d+(?:[.,]\d+)?) ?%? ?(?:-|to|a|;) ?(\d+(?:[.,]\d+)?) ?%?[)\]]?")
_CENTRES = ("mean", "median", "mode")
_ROWS_COMPARED = 200
_NEAR = 3  # how many columns away from one of several estimates its bound is looked for


@dataclass(eq=False)
class ColumnGroup:
    """A block: the columns that make one estimate."""

    head: Column  # the estimate, or else the number positive
    columns: dict[str, Column]  # by role, with the head among them
    display: Column | None = None  # WHO's printed copy of a numeric column

    @property
    def country(self) -> str | None:
        """The country, in a table that has a column for each."""
        return country_name(self.head.facets.rest) if self.head.facets.rest else None


def keep_one_centre(columns: list[Column], indicator: str | None, notes: list[Notice]) -> None:
    """Of columns for one figure's mean, median and mode, keep that which the user names, or else the first of these."""
    centres: dict[str, list[tuple[str, Column]]] = {}
    for column in columns:
        words = fold(column.header).split()
        if column.kind == "figure" and column.sample and len(named := set(words).intersection(_CENTRES)) == 1:
            centres.setdefault(" ".join(word for word in words if word not in named), []).append((named.pop(), column))
    for found in (found for found in centres.values() if len(dict(found)) == len(found) > 1):
        alike = [column for _, column in sorted(found, key=lambda pair: _CENTRES.index(pair[0]))]
        asked = [column for column in alike if column.how == "flag" or squash(column.header) == squash(indicator or "")]
        if not asked:
            notes.append(note("surveillance.one_centre", name=alike[0].name, settings=[alike[1].setting("estimate")]))
        for column in alike:
            if column not in (asked or alike[:1]):
                column.kind = "ignore"


def find_blocks(
    columns: list[Column], header: Location, faults: list[Notice], notes: list[Notice]
) -> list[ColumnGroup]:
    """Sort columns of figures into blocks, by their headers."""
    blocks = _start_blocks(columns)
    heads = {block.head for block in blocks}
    alike: dict[tuple[str, Facets], list[Column]] = {}
    for column in columns:
        if column not in heads and _role(column) != "estimate":
            alike.setdefault((_role(column), column.facets), []).append(column)
    for (role, facets), parts in sorted(alike.items(), key=lambda item: _precedence(item[1][0])):
        candidates = [block for block in blocks if role in _BOUNDS or not _is_count(block)]
        fitting = [block for block in candidates if _fits(parts[0], block.head)]
        for part, block in _pair(parts, fitting, role):
            taken = block.columns.setdefault(role, part)
            if part.sample and not taken.sample:
                taken = block.columns[role] = part
            if taken is part or not (taken.sample and part.sample):
                continue
            level = taken.facets.level or 0.95
            if role in _BOUNDS and level != (facets.level or 0.95):
                notes.append(note("surveillance.several_levels", level=level))
            elif _precedence(taken) == _precedence(part):
                settings = [part.setting("ignore")]
                cause = fault(
                    "surveillance.same_figure_twice", first=taken.name, estimate=block.head.name, settings=settings
                )
                faults.append(cause.at(header, column=part.name))
    for block in blocks:
        if "positive" in block.columns and not {"estimate", "tested", "person_years", "fraction"} & set(block.columns):
            block.head.facets = block.head.facets._replace(unit=COUNT)
    return [block for block in blocks if block.head.sample]


def settings_without_effect(blocks: list[ColumnGroup], columns: list[Column]) -> list[Notice]:
    """A fault for each column of people known before that the user named, and that belongs to no pair of counts."""
    placed = {
        column
        for block in blocks
        if {"positive", "tested"} <= block.columns.keys()
        for column in block.columns.values()
    }
    known = (column for column in columns if (column.facets.role or "").startswith("known"))
    return [fault("surveillance.known_without_counts").at(column=each.name) for each in known if each not in placed]


def _role(column: Column) -> str:
    facets = column.facets
    # "Prevalence (95% CI)" holds estimates, while "Prevalence 95% CI" beside it holds only their bounds.
    if facets.role == "interval" and any(_ESTIMATE_FIRST.match(label_text(cell)) for cell in column.sample):
        return "estimate"
    return facets.role or "estimate"


def _fits(part: Column, head: Column) -> bool:
    """Whether nothing in the part's header contradicts the head's, or goes beyond it."""
    mine = part.facets
    theirs = head.facets
    if mine.unit and theirs.unit and mine.unit != theirs.unit:
        return False
    if _role(part) in _BOUNDS and mine.variant and mine.variant != theirs.variant:
        return False
    return all(
        getattr(mine, name) in (None, getattr(theirs, name)) or (name == "measure" and not theirs.measure)
        for name in _IDENTITY
    )


def _start_blocks(columns: list[Column]) -> list[ColumnGroup]:
    """A block for each estimate, and for each count that belongs to no estimate."""
    blocks = [ColumnGroup(column, {"estimate": column}) for column in columns if _role(column) == "estimate"]
    _join_display_copies(blocks)
    for role in ("fraction", "positive"):
        for column in (column for column in columns if _role(column) == role):
            shares = [block.head for block in blocks if not _is_count(block)]
            named = [head for head in shares if not head.facets.rest or column.facets.rest]
            if not any(_fits(column, head) and _role(head) != role for head in named):
                blocks.append(ColumnGroup(column, {role: column}))
    return sorted(blocks, key=lambda block: block.head.position)


def _is_count(block: ColumnGroup) -> bool:
    facets = block.head.facets.settled()
    return facets.unit == COUNT or (facets.measure in COUNTED and facets.measure != "on_art")


def _precedence(part: Column) -> tuple[bool, int, float]:
    """A rank among rivals: the user's word; an unweighted sample size, a plain one, a weighted one; 95% bounds."""
    weighting = {"unweighted": 0, None: 1}.get(part.facets.variant, 2)
    return part.how != "flag", weighting, abs((part.facets.level or 0.95) - 0.95)


def _could_bound(part: Column, block: ColumnGroup, role: str) -> bool:
    """Whether the values allow it: a bound lies on its own side of the estimate, and is of its size."""
    rows = side_by_side(part, block.head) if role in ("low", "high") else []
    sizes = [high / estimate for high, estimate in rows if estimate and role == "high"]
    on_its_side = sum(bound <= estimate if role == "low" else bound >= estimate for bound, estimate in rows)
    return 2 * on_its_side >= len(rows) and (not sizes or median(sizes) < 20)


def _join_display_copies(blocks: list[ColumnGroup]) -> None:
    """WHO gives each figure twice, as a number and as it is printed. Make the two one block."""
    names = [(fold(block.head.header), block) for block in blocks]
    numeric = [block for name, block in names if re.fullmatch(r"(fact value )?numeric( value)?", name)]
    printed = [block for name, block in names if re.fullmatch(r"(display )?value", name)]
    if len(numeric) == len(printed) == 1:
        numeric[0].display = printed[0].head
        blocks.remove(printed[0])


def _pair(parts: list[Column], blocks: list[ColumnGroup], role: str) -> list[tuple[Column, ColumnGroup]]:
    """Give each of several like-named columns to its estimate."""
    if len(blocks) > len(parts) == 1:
        # Beside a rate, a bare count is nobody's estimate.
        blocks = [block for block in blocks if block.head.facets.measure or block.head.facets.unit != COUNT] or blocks
        blocks = [block for block in blocks if _could_bound(parts[0], block, role)] or blocks
        any_plain = any(block.head.facets.measure and not block.head.facets.rest for block in blocks)
        if any_plain and not parts[0].facets.rest:
            blocks = [block for block in blocks if _is_named(block.head)]
    same = [block for block in blocks if _identity(block.head) == _identity(parts[0])]
    known = [block for block in blocks if block.head.facets._replace(rest=None) != Facets()]
    for candidates in (same, known, blocks):
        if len(candidates) == len(parts):
            return list(zip(parts, candidates, strict=True))
    if role in _BOUNDS:
        before = [(part, [block for block in blocks if block.head.position < part.position]) for part in parts]
        return [(part, earlier[-1]) for part, earlier in before if earlier]
    # One sample serves its crude and its weighted estimate, but not the estimates of different people or years.
    known = [block for block in known if not block.head.facets.rest]
    if len({_identity(block.head) for block in known}) == 1:
        return [(part, block) for part in parts for block in known]
    return []


def _identity(column: Column) -> tuple[object, ...]:
    return tuple(getattr(column.facets, name) for name in _IDENTITY)


def _is_named(column: Column) -> bool:
    return bool(column.facets.measure or column.facets.rest or column.how == "flag")


def read_bounds_by_values(blocks: list[ColumnGroup], columns: list[Column]) -> None:
    """Take unknown columns for an estimate's bounds if they enclose it, as closely on either side, in every row."""
    for block in sorted(blocks, key=lambda block: bool(block.head.facets.rest)):
        if block not in blocks or block.columns.get("estimate") is not block.head or "interval" in block.columns:
            continue
        if {"low", "high"} <= block.columns.keys():
            continue
        busy = {column for other in blocks if len(other.columns) > 1 for column in other.columns.values()}
        is_alone = [other for other in blocks if not other.head.facets.rest] == [block]
        reach = len(columns) if is_alone else _NEAR
        near = [column for column in columns if abs(column.position - block.head.position) <= reach]
        free = [column for column in near if column is not block.head and column not in busy]
        spare = [column for column in free if _may_be_a_bound(column, blocks)]
        found = _bounds_among(spare, block)
        level = _level([column.header for column in found.values()])
        for role, column in found.items():
            column.how = "values"
            column.is_guess = column.facets.role != role
            column.facets = Facets(role=role, level=level)
            block.columns[role] = column
        blocks[:] = [other for other in blocks if other.head not in found.values()]


def _may_be_a_bound(column: Column, blocks: list[ColumnGroup]) -> bool:
    facets = column.facets
    if column.kind != "figure" or column.how == "flag" or not facets.rest or facets.measure or facets.names_people:
        return False
    of_another = any(block.head is not column and block.head.facets.rest == facets.rest for block in blocks)
    is_named = re.search(BREAKDOWNS, facets.rest) or country_name(facets.rest)
    return facets.role in (None, "low", "high", "interval") and not of_another and not is_named


def _bounds_among(spare: list[Column], block: ColumnGroup) -> dict[str, Column]:
    """By role, the spare columns that complete a block's bounds."""
    low = block.columns.get("low")
    high = block.columns.get("high")
    if low or high:
        pairs = [(low or column, high or column) for column in spare]
    else:
        pairs = sorted(combinations(spare, 2), key=lambda pair: pair[1].position - pair[0].position)
        pairs += [(upper, lower) for lower, upper in pairs if lower.facets.role == "high" or upper.facets.role == "low"]
    for lower, upper in pairs:
        if abs(upper.position - lower.position) <= 2 * _NEAR and enclose(side_by_side(lower, block.head, upper)):
            return {role: column for role, column in (("low", lower), ("high", upper)) if column in spare}
    if low or high:
        return {}
    return next(({"interval": column} for column in spare if _is_interval(column, block.head)), {})


def read_bounds_in_rows(
    blocks: list[ColumnGroup], columns: list[Column], rows: Rows, selection: Selection
) -> list[Notice]:
    """Take three unknown labels for an estimate and its bounds, if their figures always lie so.

    Under a header that is not known they may be thirds of wealth or of risk, so there the user is asked.
    """
    heads = [block.head for block in blocks if block.columns.keys() == {"estimate"}]
    if not heads or any(len(block.columns) > 1 for block in blocks):
        return []
    has_bounds = any(not looks_numeric(text) and holds_figure(text) for head in heads for text in head.texts)
    asked = squash(f"{selection.place or ''} {selection.where or ''}")
    faults = []
    for column in [] if has_bounds else columns:
        is_open = column.kind in ("other", "statistic") or (column.kind == "place" and column.is_guess)
        labels = _low_middle_high(column, heads, rows) if is_open and 0 < len(column.texts) <= 3 else []
        if not labels or (column.kind != "statistic" and any(squash(label) in asked for label in labels)):
            continue
        if column.kind == "other":
            cause = fault(
                "surveillance.may_be_rows_of_bounds",
                labels=labels,
                settings=[column.setting("statistic")],
                key=column.key,
            )
            faults.append(cause.at(column=column.name))
            continue
        said = [describe(label) for label in labels]
        if all(each.role and not each.rest for each in said):
            continue
        level = _level(labels[::2])
        words = [f"{level * 100:.0f}% low" if level else "low", "estimate", "high"]
        recode(column, dict(zip(map(code_of, labels), words, strict=True)), rows)
        column.bounds_named = labels
        column.is_guess = column.how != "flag"
        column.kind = "statistic"
    return faults


def _low_middle_high(column: Column, heads: list[Column], rows: Rows) -> list[str]:
    """The column's three labels from low to high, if in at least two sets of rows their figures enclose each other."""
    by_label: dict[str, list[Sequence[RawCell]]] = {}
    for row in rows.values():
        if not is_blank(row[column.position]):
            by_label.setdefault(label_text(row[column.position]), []).append(row)
    if len(by_label) != 3 or len(set(map(len, by_label.values()))) > 1:
        return []
    if any(is_total(label) or re.search(BREAKDOWNS, fold(label)) for label in by_label):
        return []
    if column.kind != "statistic" and sum(map(is_known_area, by_label)) > 1:
        return []
    figures = {
        label: Column(0, (), [], [row[head.position] for row in own[:_ROWS_COMPARED] for head in heads])
        for label, own in by_label.items()
    }
    labels = sorted(figures, key=lambda label: sum(filter(None, figures[label].numbers)))
    sets = side_by_side(*(figures[label] for label in labels))
    is_enough = len(sets) > 1 or column.kind == "statistic"
    return labels if is_enough and enclose(sets) and any(low < middle < high for low, middle, high in sets) else []


def enclose(rows: list[tuple[float, ...]]) -> bool:
    """Whether each row could be a lower bound, an estimate and an upper bound."""

    def is_even(low: float, estimate: float, high: float) -> bool:
        arms = [(estimate - low, high - estimate)]
        if low > 0:
            arms.append((log(estimate / low), log(high / estimate)))
        return high <= 4 * estimate and any(below <= 3 * above and above <= 3 * below for below, above in arms)

    if not rows or not all(low <= estimate <= high for low, estimate, high in rows):
        return False
    return 2 * sum(is_even(*row) for row in rows) > len(rows)


def _is_interval(column: Column, head: Column) -> bool:
    """Whether the column holds ranges, such as `53-64`, that enclose the estimates."""
    rows = []
    for cell, estimate in zip(column.top, head.numbers, strict=True):
        text = fold(label_text(cell))
        if estimate is not None and (match := _RANGE.fullmatch(text)) and not is_year(text):
            rows.append((float(match[1].replace(",", ".")), estimate, float(match[2].replace(",", "."))))
    return enclose(rows)


def _level(names: list[str]) -> float | None:
    """The level that two bounds' names give as quantiles, as `q5` and `q95` do."""
    found = [re.findall(r"\d+(?:[.,]\d+)?", name) for name in names]
    if len(found) == 2 and all(len(numbers) == 1 for numbers in found):
        low, high = (float(numbers[0].replace(",", ".")) for numbers in found)
        if round(low + high, 6) in (1, 100) and low < high:
            return round((high - low) / (high + low), 6)
        if low == high and 50 <= low < 100:
            return low / 100
    return next(filter(None, (describe(name).level for name in names)), None)

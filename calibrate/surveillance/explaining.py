"""Says how each column was read, names those that were not, and suggests the settings that would read them."""

from collections.abc import Collection, Iterable
from itertools import islice, zip_longest

from ...core.notices import Notice, Notices, fault, note, warning
from ..tables.cells import holds_figure, is_blank, label_text
from ..tables.dates import is_time
from ..tables.headers import HEADER_SEARCH_ROWS
from ..tables.sheets import Sheet
from ..tables.units import unit_name
from .blocks import ColumnGroup, enclose
from .column_roles import Column, side_by_side
from .labels import group_name
from .layout import Layout
from .vocabulary import COUNTED

_KINDS = {"code": "country", "term": "part of a sum", "ignore": "ignored", "heading": "kind of characteristic"}


def explain(layout: Layout) -> list[str]:
    """A line for each column: its number, its header, how it was read, and its first cell."""
    heads = {column: block.head for block in layout.blocks for column in block.columns.values()}
    copies = {block.display for block in layout.blocks}
    unknown = layout.unknown()
    table = [("", "column", "read as", "first cell")]
    for column in layout.columns:
        if not column.sample:
            meaning = "empty"
        elif column in unknown:
            meaning = "not understood, and not used" + (" (figures)" if column.mostly(holds_figure) else "")
        elif column in copies:
            meaning = "the estimate as printed"
        else:
            head = heads.get(column, column)
            detail = f" of column {head.position + 1}" if head is not column else _facets_in_words(column)
            meaning = f"{_role_in_words(column)}{detail}, {_how_in_words(column)}"
        if column.stack or column.sample:
            table.append((str(column.position + 1), column.header[:60], meaning, "".join(column.texts[:1])[:30]))
    widths = [max(len(row[at]) for row in table) for at in range(4)]
    return [layout.sheet.name, *("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)]


def _role_in_words(column: Column) -> str:
    role = (column.facets.role or "estimate") if column.kind == "figure" else column.kind or ""
    return _KINDS.get(role, role.replace("_", " "))


def note_columns(layout: Layout, chosen: Collection[ColumnGroup], notes: Notices) -> None:
    """Note the columns that were guessed or not used. `chosen` are the blocks that hold the measures asked for."""
    if proven := _by_values(column for column in layout.columns if not column.is_guess):
        notes.add(note("surveillance.read_by_values", guesses=proven))
    for column in (column for column in layout.columns if column.is_guess):
        if column.bounds_named:
            guess = warning(
                "surveillance.rows_of_bounds", labels=column.bounds_named, settings=[column.setting("place")]
            )
        else:
            guess = warning(
                "surveillance.column_guessed", role=_role_in_words(column), held=column.texts[:3], key=column.key
            )
        notes.add(guess.at(column=column.name))
    used = {column for block in chosen for column in (*block.columns.values(), block.display)}
    # A measure that is known and was not asked for is listed by its own name.
    known = [block for block in layout.blocks if block.head.facets.measure and not block.head.facets.rest]
    used |= {column for block in known for column in block.columns.values() if len(column.stack) > 1}
    unused = [column for column in layout.of_kind("figure", "other") if column not in used and not column.is_derived]
    if unused:
        notes.add(note("surveillance.columns_unused", columns=_short_names(unused)))
    roles = ("low", "high", "interval")
    bounds = [column for column in unused if column.facets.role in roles and not column.facets.measure]
    if bounds and any(block.columns.keys().isdisjoint(roles) for block in chosen):
        settings = [column.setting(column.facets.role or "") for column in bounds[:2]]
        notes.add(warning("surveillance.may_be_bounds", columns=[column.name for column in bounds], settings=settings))


def columns_not_understood(layout: Layout) -> list[Notice]:
    """What a refusal adds, since its cause is so often a column that was not understood."""
    unread = layout.unknown() + [column for column in layout.of_kind("figure") if not any(column.facets)]
    guesses = _by_values(layout.columns)
    if not unread and not guesses:
        return []
    cause = fault("surveillance.columns_not_understood", columns=_short_names(unread), guesses=guesses)
    return [cause.at(layout.sheet.location)]


def likely_estimate(layout: Layout, measure: str) -> list[str]:
    """The setting, if any, that reads the likeliest of the unknown columns as the estimate."""

    def could_be(head: Column) -> bool:
        return head.is_whole if measure in COUNTED else max(filter(None, head.numbers), default=0) <= 100

    unknown = (block for block in layout.blocks if block.head.facets.rest and not block.head.facets.measure)
    heads = sorted(
        (block for block in unknown if could_be(block.head)),
        key=lambda block: (-len(block.columns), not block.head.facets.unit, block.head.is_whole),
    )
    return [heads[0].head.setting(f"estimate:{measure}")] if heads else []


def ask_for_header(sheet: Sheet) -> Notice | None:
    """The fault of rows of figures with no header, with the settings that their values suggest."""
    top = islice(sheet.rows, HEADER_SEARCH_ROWS)
    rows = [row for row in top if any(cell != "" and holds_figure(cell) for cell in row)]
    roles: dict[int, str] = {}
    figures = []
    for position, cells in enumerate(zip_longest(*rows, fillvalue="")):
        column = Column(position, (), [cell for cell in cells if not is_blank(cell)], list(cells))
        if column.mostly(is_time):
            roles[position] = "year"
        elif any(number is not None for number in column.numbers):
            figures.append(column)
    if not figures:
        return None
    roles |= _guess_roles(figures)
    settings = [f"{position + 1}={roles[position]}" for position in sorted(roles)]
    return fault("surveillance.no_header", cells=map(label_text, rows[0]), settings=settings).at(sheet.location)


def _guess_roles(figures: list[Column]) -> dict[int, str]:
    """By position: the estimate with its bounds, and then the numbers tested and positive."""

    def total(column: Column) -> float:
        return sum(filter(None, column.numbers))

    trios = (sorted(figures[at : at + 3], key=total) for at in range(len(figures) - 2))
    if trio := next((trio for trio in trios if enclose(side_by_side(*trio))), None):
        roles = dict(zip(trio, ("low", "estimate", "high"), strict=True))
    else:
        roles = {next((column for column in figures if not column.is_whole), figures[0]): "estimate"}
    counts = [column for column in figures if column not in roles and column.is_whole]
    roles |= dict(zip(sorted(counts, key=total, reverse=True), ("tested", "positive"), strict=False))
    return {column.position: role for column, role in roles.items()}


def _how_in_words(column: Column) -> str:
    if column.is_derived:
        return "as a sum"
    return str(note("surveillance.by_option")) if column.how == "flag" else f"by its {column.how}"


def _facets_in_words(column: Column) -> str:
    facets = column.facets
    people = group_name(facets._replace(rest=None)) if facets.names_people else None
    said = [facets.measure, people, facets.years and str(facets.years), facets.unit and unit_name(facets.unit)]
    return f" ({', '.join(filter(None, said))})" if any(said) and column.kind == "figure" else ""


def _by_values(columns: Iterable[Column]) -> list[Notice]:
    """A clause for each column that was read by its values."""
    guessed = [column for column in columns if column.how == "values" and column.sample]
    return [note("surveillance.column_as", name=column.name, role=_role_in_words(column)) for column in guessed]


def _short_names(columns: list[Column]) -> list[str]:
    """The columns' names, where a heading stands for the known columns beneath it."""
    names = []
    for column in columns:
        lowest = column.describe_header(column.stack[-1:])
        if len(column.stack) > 1 and any(lowest) and not lowest.rest:
            names.append(column.stack[0])
        else:
            names.append(column.name)
    return list(dict.fromkeys(names))

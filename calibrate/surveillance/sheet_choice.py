"""Which of a file's sheets hold the table that was asked for."""

from itertools import islice, zip_longest

from ...core.errors import Faults, InputError
from ..tables.cells import label_text
from ..tables.figures import holds_figure, is_blank
from ..tables.sheets import Sheet
from ..tables.table import HEADER_SEARCH_ROWS
from .columns.accounting import unread_in_words
from .columns.by_values import enclose
from .columns.column import Column, side_by_side
from .columns.layout import Layout, find_layout
from .labels import Facets, describe
from .measures import Measures
from .publishers import is_test_and_treat
from .titles import read_title
from .wording import listing, squash
from .years import is_time

_CASCADE = {"diagnosed", "on_art", "art_coverage", "viral_suppression"}


def choose_layouts(sheets: list[Sheet], wanted: Measures, name: str) -> list[Layout]:
    """Those that name a measure that is wanted; or else those that name any; or else all that have figures."""
    if asked := wanted.selection.sheet:
        chosen = [sheet for sheet in sheets if squash(sheet.title) == squash(asked)]
        chosen = chosen or [sheet for number, sheet in enumerate(sheets, 1) if str(number) == asked]
        if not chosen:
            titles = listing(sheet.title for sheet in sheets if sheet.title)
            raise InputError(
                f"{name} has no sheet '{asked}'. " + (f"--sheet can be: {titles}." if titles else "Leave --sheet out.")
            )
        sheets = chosen
    faults = Faults()
    found = []
    unopened = []
    for sheet in sorted(sheets, key=lambda sheet: is_test_and_treat(sheet.title)):
        is_spare = is_test_and_treat(sheet.title) and not wanted.read & _CASCADE and not wanted.selection.indicator
        if is_spare and any(wanted.includes(each) for layout in found for each in _quantities(layout)):
            unopened.append(sheet.title)
            continue
        with faults.caught():
            found += filter(None, [find_layout(sheet, wanted.selection)])
    layouts = [(layout, _quantities(layout)) for layout in found if layout.blocks or layout.faults]
    named = [layout for layout, quantities in layouts if any(map(wanted.includes, quantities))]
    if named := named or [layout for layout, quantities in layouts if quantities]:
        for layout, quantities in layouts:
            if layout not in named and quantities:
                measures = listing(each.measure for each in quantities if each.measure)
                named[0].notes.append(f"The sheet '{layout.sheet.title}' has {measures}, and was not read.")
        if unopened:
            named[0].notes.append(
                f"Not read: {listing(unopened)}. --measure reads {listing(sorted(_CASCADE))} from such a sheet."
            )
        named[0].notes += [f"Another sheet could not be read: {fault}" for fault in faults.found[:3]]
        if asked and not named[0].sheet.title:
            named[0].notes.append("--sheet had no effect: the file is not a workbook.")
        return named
    faults.raise_any()
    if layouts:
        return [layout for layout, _ in layouts]
    if not found and (headless := next(filter(None, map(_ask_for_columns, sheets)), None)):
        raise InputError(headless)
    raise InputError(
        f"{name} has no table of figures that can be read. Expected, within the first {HEADER_SEARCH_ROWS} rows, "
        "a header such as 'year, prevalence, low, high' or 'country, 2019, 2020', and rows of figures under it. "
        'If a column holds estimates, name it: --column "HEADER=estimate".',
        *(sentence for layout in found[:1] for sentence in unread_in_words(layout)),
    )


def _quantities(layout: Layout) -> list[Facets]:
    """What the title, the headers and the rows' labels plainly say is measured."""
    labels = {row[column.position] for column in layout.of_kind("indicator") for row in layout.rows.values()}
    facets = [read_title(layout.titles).facets, *(block.head.facets for block in layout.blocks)]
    facets += (describe(text) for text in sorted(map(label_text, labels)))
    return [each.settled() for each in facets if each.measure and not each.rest]


def _ask_for_columns(sheet: Sheet) -> str:
    """For rows of figures with no header: the flags that would name their columns, as far as the values hint."""
    rows = [row for row in islice(sheet.rows, HEADER_SEARCH_ROWS) if any(c != "" and holds_figure(c) for c in row)]
    roles: dict[int, str] = {}
    figures = []
    for position, cells in enumerate(zip_longest(*rows, fillvalue="")):
        column = Column(position, (), [cell for cell in cells if not is_blank(cell)], list(cells))
        if column.mostly(is_time):
            roles[position] = "year"
        elif any(number is not None for number in column.numbers):
            figures.append(column)
    if not figures:
        return ""
    trios = (sorted(figures[at : at + 3], key=lambda c: sum(filter(None, c.numbers))) for at in range(len(figures) - 2))
    shares = next((trio for trio in trios if enclose(side_by_side(*trio))), None)
    shares = shares or [column for column in figures if not column.is_whole][:1] or figures[:1]
    names = ("low", "estimate", "high") if len(shares) == 3 else ("estimate",)
    roles |= {column.position: role for column, role in zip(shares, names, strict=False)}
    counts = sorted(
        (c for c in figures if c not in shares and c.is_whole), key=lambda column: -sum(filter(None, column.numbers))
    )
    roles |= {column.position: role for column, role in zip(counts, ("tested", "positive"), strict=False)}
    flags = " ".join(f"--column {position + 1}={roles[position]}" for position in sorted(roles))
    return (
        f"{sheet.name} has no header: its first row is '{', '.join(map(label_text, rows[0]))[:200]}'. Name the "
        f"columns by their numbers. If they are what they look like, that is: {flags}"
    )

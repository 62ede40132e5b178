"""Tables that lie one under another on a sheet become one table, in which each row keeps what its own title says."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from ..tables.cells import RawCell, holds_figure, is_blank, label_text
from ..tables.dates import YEARS, is_time, is_year
from ..tables.headers import fold
from ..tables.sheets import Sheet
from .column_roles import Rows
from .header import Header, as_texts, has_figures, header_score, header_upwards
from .labels import describe, label_kind

SUBJECT = ("table subject",)
"""The header of the column that is added for what titles say of measure, people, unit and year."""
TITLE = ("table title",)
"""The header of the column that is added for whatever else tells the titles apart."""

_NUMBERING = re.compile(r"^\w+ [A-Z]?\d{1,2}(?:\.\d+)?[a-z]?(?:[.:]| -|$| (?=\())|\(?\bcont(?:inued|'?d|\.)\)?$", re.I)
_BETWEEN_PHRASES = re.compile(r"[,:;] | [-\u2013\u2014] | in (?!thousands|millions)")


class Table(NamedTuple):
    """One of a sheet's tables. Its rows end before the index `end`."""

    header: Header
    end: int


def find_tables(sheet: Sheet, first: Header) -> list[Table]:
    """The sheet's tables. Another starts at a header, or at a line of words among years or a year among words."""
    headers = [first]
    ends = []
    for start, stop in _gaps(sheet.rows, first.body):
        *gap, figures = as_texts(sheet.rows[start : stop + 1])
        above = as_texts([sheet.rows[headers[-1].body - 1]])[0]
        bottom = next((at for at in reversed(range(len(gap))) if _is_header(gap[at], above, figures)), None)
        if bottom is not None and start > first.body:
            top, stacks = header_upwards(gap, bottom, bottom)
            top, titles = _lines_before(gap, top)
            headers.append(Header(titles, stacks, start + bottom + 1))
            ends.append(start + top)
        elif titled := [at for at, row in enumerate(gap) if _is_title(row, figures)]:
            headers.append(Header([gap[titled[-1]][0]], headers[-1].stacks, start + titled[-1] + 1))
            ends.append(start + titled[-1])
    tables = list(map(Table, headers, [*ends, len(sheet.rows)]))
    if all(header.stacks is first.stacks for header in headers) and not _are_apart(sheet, tables):
        return [Table(first, len(sheet.rows))]
    return tables


def _gaps(rows: Sequence[Sequence[RawCell]], body: int) -> Iterator[tuple[int, int]]:
    """The start and end of each run of rows between figures, if its first row has at most one cell."""
    start = None
    for index, row in enumerate(islice(rows, body, None), body):
        if start is None:
            start = index if row.count("") >= len(row) - 1 and not has_figures(list(map(label_text, row))) else None
        elif has_figures(list(map(label_text, row))):
            yield start, index
            start = None


def _is_header(row: list[str], above: list[str], figures: list[str]) -> bool:
    """Whether a row has words over all the figures beneath it, and starts as the last header did or reads as one."""
    over = [text for text, under in zip(row, figures, strict=True) if holds_figure(under) and not is_year(under)]
    if sum(map(bool, row)) < 2 or any(map(is_blank, over)):
        return False
    return [fold(row[0])] == list(map(fold, above[:1])) or bool(label_kind(row[0])) or header_score(row) >= len(row)


def _is_title(row: list[str], figures: list[str]) -> bool:
    """Whether a row's one cell cannot be a label of the first column, in which it stands."""
    if is_blank(row[0]) or any(row[1:]) or row[0].startswith("#") or is_blank(figures[0]):
        return False
    return is_time(row[0]) != is_time(figures[0]) and not holds_figure(figures[0] if is_time(row[0]) else row[0])


def _lines_before(gap: list[list[str]], top: int) -> tuple[int, list[str]]:
    """The last lines of one cell each over a header, and the row at which they start."""
    lines: list[str] = []
    for at in reversed(range(top)):
        cells = [text for text in gap[at] if text]
        if len(cells) > 1 or (lines and not cells):
            break
        if cells:
            lines.insert(0, cells[0])
            top = at
    return top, lines


def _are_apart(sheet: Sheet, tables: list[Table]) -> bool:
    """Whether lines under one header are titles, and not remarks: the first rows have one too, or labels come again."""
    if len(tables) == 1:
        return False
    parts = [[row[0] for row in sheet.rows[table.header.body : table.end] if any(row[1:])] for table in tables]
    return not parts[0] or sum(len(set(part)) for part in parts) > len(set().union(*parts))


def join_tables(tables: list[Table], bodies: list[Rows]) -> tuple[Header, Rows]:
    """One table, with the columns of them all, and then the columns SUBJECT and TITLE if they have anything to hold."""
    shared, titles = _own_titles([table.header.titles for table in tables], has_first=bool(bodies[0]))
    common, labels = _labels(titles)
    added = [at for at in range(2) if any(label[at] for label in labels)]
    keys = [_column_keys(table.header.stacks) for table in tables]
    stacks = {}
    for table, own in zip(tables, keys, strict=True):
        stacks = stacks | dict(zip(own, table.header.stacks, strict=True)) | stacks
    rows: Rows = {}
    for own, body, label in zip(keys, bodies, labels, strict=True):
        for index, row in body.items():
            cells = dict(zip(own, row, strict=False))
            rows[index] = [*(cells.get(key, "") for key in stacks), *(label[at] for at in added)]
    joined = [*stacks.values(), *((SUBJECT, TITLE)[at] for at in added)]
    return Header([*shared, *filter(None, [common])], joined, tables[0].header.body), rows


def _own_titles(lines: list[list[str]], has_first: bool) -> tuple[list[str], list[str]]:
    """The lines that head the whole sheet, and each table's own title. A table with none continues the one above."""
    first = lines[0]
    depth = min(map(len, filter(None, lines[1:])), default=0)
    split = max(len(first) - depth, 0) if has_first else len(first)
    depth = len(first) - split or depth
    titles: list[str] = []
    for own in (first[split:], *(each[-depth:] for each in lines[1:])):
        plain = (_NUMBERING.sub("", line).strip() for line in own)
        titles.append(", ".join(filter(None, plain)) or "".join(titles[-1:]))
    return first[:split], titles if has_first else [titles[1], *titles[1:]]


def _labels(titles: list[str]) -> tuple[str, list[tuple[str, str]]]:
    """The phrases that all titles share, and each table's cells for the columns SUBJECT and TITLE."""
    phrases = [_BETWEEN_PHRASES.split(title) for title in titles]
    common = [phrase for phrase in phrases[0] if all(phrase in others for others in phrases)]
    name_measures = any(describe(title).measure for title in titles)
    labels = []
    for title, own in zip(titles, phrases, strict=True):
        if name_measures and not describe(title).measure:
            labels.append((title, ""))  # It may be of anything.
            continue
        subject = []
        rest = []
        for phrase in own:
            said = describe(phrase)
            if any(said) and not said.rest:
                subject.append(phrase)
            elif phrase in common:
                continue
            elif said.measure or said.names_people:
                subject.append(phrase)
            else:
                subject += [str(said.years)] if said.years else []
                rest.append(YEARS.sub("", phrase).strip(" ()") if said.years else phrase)
        labels.append((", ".join(subject), ", ".join(rest)))
    return ", ".join(common), labels


def _column_keys(stacks: list[tuple[str, ...]]) -> list[tuple[object, ...]]:
    """What matches a column across tables. A bound has its own estimate, so figures match only under one header."""
    names = [fold(" ".join(stack)) for stack in stacks]
    seen: Counter[str] = Counter()
    keys = []
    for name in names:
        seen[name] += 1
        keys.append((name, seen[name], frozenset(filter(None, names)) if name and not label_kind(name) else None))
    return keys


def is_databook(sheet: Sheet, header: Header) -> bool:
    """Whether the sheet is laid out as Optima's are: by year, with titles in a first column that is otherwise blank."""
    if header.stacks[0] or not header.titles or not any(stack and is_year(stack[0]) for stack in header.stacks):
        return False
    titled = [row for row in islice(sheet.rows, header.body, None) if row and row[0] != ""]
    return bool(titled) and all(cell == "" for row in titled for cell in row[1:])


def join_databook(header: Header, rows: Rows) -> None:
    """Make one table of a databook's. Each row gets its table's title in its first column."""
    years = {stack[0]: at for at, stack in enumerate(header.stacks) if stack and is_year(stack[0])}
    title = header.titles[-1]
    first = min(years.values())
    own = years  # the present table's columns of years
    for index, row in list(rows.items()):
        texts = list(map(label_text, row))
        is_row_of_years = not any(texts[: min(first, 2)]) and sum(text in years for text in texts) > 1
        if texts[0] or is_row_of_years:
            title = texts[0] or title
            own = years if texts[0] else {text: at for at, text in enumerate(texts) if text in years}
            del rows[index]
            continue
        cells = [title, *row[1:]]
        if own != years:
            start = min(first, *own.values())
            cells[start:] = [""] * (len(row) - start)
            for year, at in own.items():
                cells[years[year]] = row[at]
        rows[index] = cells

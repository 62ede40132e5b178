"""Finds which of a series' columns hold its times, its labels and its figures."""

import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from unicodedata import normalize

from ....core.errors import InputError
from ....models.series import Series
from ...runtime.errors import suggest
from ...tables import Row, read_table
from ...tables.cells import cell_text, plain_signs
from ...tables.sheets import open_sheets
from ...tables.table import HEADER_SEARCH_ROWS, header_key

_TIMES = ("year", "date", "time", "day", "week", "month")
_REMARKS = ("unit", "source", "note", "notes", "description")
_TIME_AS_HEADER = re.compile(r"-?\d+(\.\d+)?|\d{4}-\d\d-\d\d.*|\d{4}[-/\u2013](\d\d){1,2}")


@dataclass(frozen=True)
class SeriesLayout:
    """Columns by their headers. Several `figures` are headed by times, or by the labels of the one `by` left over."""

    rows: list[Row]
    time: str
    labels: dict[str, str]
    figures: list[str]
    times_across: bool
    unit: str
    ignored: list[str]

    @property
    def mend_for_repeats(self) -> str:
        if self.ignored:
            return f'If {self.ignored[0]} tells them apart, declare Series(by=["{self.ignored[0]}"]).'
        return "Keep one of the rows."


@lru_cache(maxsize=4096, typed=True)
def label_key(label: object) -> str:
    """A label whatever its case and separators. A point stays, since 1.5 is not 15."""
    return re.sub(r"[\s_-]+", "_", normalize("NFC", plain_signs(str(label))).strip().casefold())


def read_layout(series: Series, file: Path) -> SeriesLayout:
    header = _header(series, file)
    left = {header_key(text): text for text in header}
    labels = {dim: left.pop(header_key(dim)) for dim in series.by if header_key(dim) in left}
    across = [dim for dim in series.by if dim not in labels]

    def take(name: str) -> str:
        if header_key(name) not in left:
            raise InputError(f"{file} has no column '{name}'. {suggest(name, header)}")
        return left.pop(header_key(name))

    figures = [take(series.column)] if series.column else []
    times = [series.over] if series.over else [name for name in _TIMES if name in left]
    if len(times) > 1:
        raise InputError(
            f'{file} has both {times[0]} and {times[1]}. Say which is the time: Series(over="{times[0]}").'
        )
    time, unit = take(times[0]) if times else "", left.get("unit", "")
    left = {key: text for key, text in left.items() if key not in _REMARKS}
    named = [key for key in ("value", header_key(series.name), "estimate") if key in left]
    dated = [key for key, text in left.items() if _TIME_AS_HEADER.fullmatch(text)]
    times_across = not (figures or named or time or across) and bool(dated)
    if across and (len(across) > 1 or figures or "value" in left or (len(left) < 2 and not series.by[across[0]])):
        take(across[0])
    elif across:
        wanted = {label_key(label) for label in series.by[across[0]] or left.values()}
        figures = [left.pop(key) for key, text in list(left.items()) if label_key(text) in wanted] or [take(across[0])]
    elif not figures:
        keys = dated if times_across else named[:1] or list(left)
        if len(keys) != 1 and not times_across:
            raise InputError(
                f"{file} has no column 'value' (the header has: {', '.join(header[:15])}). Name one so, or say what "
                "the columns are: Series(column=...) for the figures, over=... for the time, by=... for labels."
            )
        figures = [left.pop(key) for key in keys]
    table = read_table(file, required=header, optional=[], numeric=[*figures, *filter(None, [time])])
    return SeriesLayout(table.rows, time, labels, figures, times_across, unit, list(left.values()))


def _header(series: Series, file: Path) -> list[str]:
    """The first row with the most names that are known. A title above it has only one cell."""
    names = (*_TIMES, *series.by, series.over, series.column, series.name, "value")
    known = {header_key(name) for name in names if name}
    rows = [
        texts
        for sheet in open_sheets(file)
        for row in sheet.rows[:HEADER_SEARCH_ROWS]
        if (texts := [text for cell in row if (text := cell_text(cell))])
    ]
    if not rows:
        raise InputError(f"{file} is empty, but a header and rows were expected.")
    return max(rows, key=lambda texts: (len(texts) > 1, len(known.intersection(map(header_key, texts))), len(texts)))

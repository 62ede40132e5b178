"""`series/NAME.csv`: from a table, long or wide, to the figures of a model's `Series`."""

import re
from collections import ChainMap, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from inspect import getmembers_static
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import Faults, InputError, did_you_mean
from ...core.notices import Notice, fault, note, warning
from ...models import Model
from ...models.bands import Band, band_faults, includes_ends
from ...models.dates import Calendar
from ...models.series import Headcount, Series
from ..surveillance.labels import label_kind
from ..surveillance.places import country_name
from ..surveillance.vocabulary import MULTIPLES
from ..tables import Row, read_table
from ..tables.cells import cell_text, is_missing, plain_signs
from ..tables.dates import is_time_header, needs_order, parse_dates, parse_numbers, unit_named
from ..tables.headers import HEADER_SEARCH_ROWS, fold, header_key, label_key
from ..tables.sheets import open_sheets
from ..tables.table import in_column
from ..tables.time_column import TimeColumn
from ..tables.units import PERCENT, Unit, parse_unit
from .model_defaults import default_file, note_defaults
from .model_tables import subclass_holding
from .series_labels import check_totals, labels_found, labels_wanted, spelling_of, unused

_ENDINGS = (".csv", ".tsv", ".xlsx", ".xls")
_TIMES = ("year", "date", "time", "day", "week", "month")
_REMARKS = ("source", "note", "notes", "description")
_TIME_AS_HEADER = re.compile(r"-?\d+(\.\d+)?|\d{4}-\d\d-\d\d.*|\d{4}[-/\u2013](\d\d){1,2}")
_LEAST_DAY_NUMBER = 18_000  # A spreadsheet's, in 1949.
_MULTIPLIER = re.compile(r"(unit)?(scale|scaling|mult|multiplier|multiple)(factor)?|factor|per")
_PEOPLE = re.compile(r"\b(?:persons?|people|pop(?:ulation)?|individuals?|(?:in)?habitante?s?|personn?[ae]s|pessoas)\b")
_UN_THOUSANDS = ("popfemale", "popmale", "poptotal")  # The World Population Prospects' headers.

type _Key = tuple[float | None, *tuple[str, ...]]  # a figure's time, and the key of its label in each dimension
type _Period = tuple[float, float] | None


def with_series(
    model: type[Model], files: Mapping[str, bytes], folder: Path, notes: list[Notice]
) -> tuple[type[Model], Mapping[str, bytes]]:
    """The model as a subclass that holds this study's series, and its files with theirs."""
    declared = dict(getmembers_static(model, lambda member: isinstance(member, Series)))
    present = [file for file in sorted(folder.glob("series/*")) if file.suffix.lower() in _ENDINGS]
    period = model.period if isinstance(model.period, tuple) else None
    faults = Faults()
    filled = {}
    read = {}
    for attribute, series in declared.items():
        default = default_file(model, f"series/{series.name}.csv")
        if default and not _files_named(series.name, present):
            filled[attribute] = read_series(series, default, _calendar(model), [], period)
            filled[attribute].is_default = True
            note_defaults(notes, series=[_name_in_study(default)])
            continue
        with faults.caught():
            file = _file_of(series.name, present, folder)
            read[_name_in_study(file)] = file.read_bytes()
            filled[attribute] = read_series(series, file, _calendar(model), notes, period)
            notes += _if_outside_period(filled[attribute], period, file)
    faults.raise_any()
    for file in present:
        name = _name_in_study(file)
        if name not in read and name not in files and not file.name.startswith(("~", ".")):
            notes.append(_unused_file(file, [series.name for series in filled.values() if series.is_default]))
    if not declared:
        return model, files
    both: Any = (read, files)
    return subclass_holding(model, filled), ChainMap(*both)


def read_series(series: Series, file: Path, calendar: Calendar, notes: list[Notice], period: _Period = None) -> Series:
    """A copy of the series that holds the file's figures. Faults name the file by its path, and notes as in a study."""
    remarks: list[Notice] = []
    try:
        filled = _read_series(series, file, calendar, period, remarks)
    except InputError as error:
        raise InputError(*(each.at(file) for each in error.notices)) from None
    notes += [remark.at(_name_in_study(file)) for remark in remarks]
    return filled


def _read_series(series: Series, file: Path, calendar: Calendar, period: _Period, notes: list[Notice]) -> Series:
    layout = _read_layout(series, file)
    _check_unread(layout, notes)
    times = _Times(layout, series, calendar, period)
    figures = _Figures(layout, series, times)
    if not figures.values:
        raise InputError(fault("series.no_figures"))
    notes += [*times.notices, *figures.notices()]
    spelt = {}
    for dim, wanted in series.by.items():
        found = list(figures.spelt[dim].values())
        spelt[dim] = labels_found(dim, found) if wanted is None else labels_wanted(dim, wanted, found, notes)
    dates, values = _as_array(figures.values, spelt)
    for axis, (dim, each) in enumerate(spelt.items(), 1):
        if series.by[dim] is None:
            check_totals(dim, each, np.moveaxis(values, axis, 0).reshape(len(each), -1), notes)
    end = _end_of_spans(series, figures.spans.values(), notes)
    labels = {dim: list(series.by[dim] or each) for dim, each in spelt.items()}
    _fill_gaps(series, labels, dates, values, notes)
    return series.holding(labels, dates, values if dates.size else values[0], end)


def _unused_file(file: Path, defaulted: Sequence[str]) -> Notice:
    """A note of a file that no series reads. It is refused if it may be meant for one whose default would serve."""
    if defaulted and (suggestion := did_you_mean(file.stem, defaulted, or_list=False)):
        raise InputError(fault("series.misnamed_file", suggestion=suggestion).at(file))
    return note("series.file_not_used").at(_name_in_study(file))


def _name_in_study(file: Path) -> str:
    return f"series/{file.name}"


def _files_named(name: str, present: list[Path]) -> list[Path]:
    return [file for file in present if label_key(file.stem) == label_key(name)]


def _file_of(name: str, present: list[Path], folder: Path) -> Path:
    if name.lower().endswith(_ENDINGS):
        name = name.removesuffix(Path(name).suffix)
    files = _files_named(name, present)
    if not files:
        suggestion = did_you_mean(name, [file.stem for file in present]) if present else None
        raise InputError(fault("series.missing_file", suggestion=suggestion).at(folder / "series" / f"{name}.csv"))
    if len(files) > 1:
        raise InputError(fault("series.two_files", one=files[0].name, other=files[1].name).at(folder / "series"))
    return files[0]


def _calendar(model: type[Model]) -> Calendar:
    return Calendar.of(model if isinstance(model.time_unit, str) else model())


def _if_outside_period(series: Series, period: _Period, file: Path) -> list[Notice]:
    """A warning if no date is in the model's period, as when a spreadsheet's day numbers stand for dates.

    A series that is extended beyond its dates would hide that.
    """
    dates = series.dates
    if series.over or len(dates) < 2 or not period:
        return []
    if dates[0] <= period[1] and dates[-1] >= period[0]:
        return []
    return [warning("series.outside_period", first=dates[0], last=dates[-1], period=period).at(_name_in_study(file))]


# Which columns hold the times, the labels and the figures.


@dataclass(frozen=True)
class _Layout:
    """Columns by their headers. Several `figures` are headed by times, or by the labels of the one `by` left over."""

    rows: list[Row]
    time: str
    end: str
    labels: dict[str, str]
    figures: list[str]
    times_across: bool
    unit: str
    ignored: list[str]


def _read_layout(series: Series, file: Path) -> _Layout:
    header = _find_header(series, file)
    left = {header_key(text): text for text in header}

    def take(name: str) -> str:
        if header_key(name) not in left:
            raise InputError(fault("series.missing_column", suggestion=did_you_mean(name, header)).at(column=name))
        return left.pop(header_key(name))

    def rows_read(*numeric: str) -> list[Row]:
        return read_table(file, required=header, optional=[], numeric=numeric).rows

    figures = [take(series.column)] if series.column else []
    labels = {dim: take(text) for dim in series.by if (text := _header_of(dim, left))}
    across = [dim for dim in series.by if dim not in labels]
    times = [series.over] if series.over else _time_headers(left, rows_read(), list(labels.values()))
    if len(times) > 1:
        raise InputError(fault("series.two_times", one=times[0], other=times[1]))
    time = take(times[0]) if times else ""
    ends = [text for text in left.values() if time and _is_end(text, time)]
    end = take(ends[0]) if ends else ""
    unit = take(text) if (text := _header_of("unit", left)) else ""
    for key in _REMARKS:
        left.pop(key, None)
    times_across = False
    if across:
        declared = series.by[across[0]]
        others = list(left.values())
        may_be_wide = len(across) == 1 and not figures and "value" not in left and (len(left) > 1 or declared)
        headers = [text for label in declared or others if may_be_wide and (text := spelling_of(label, others))]
        # If no header is one of its labels, it is the dimension's own column that is missing.
        figures = [take(text) for text in dict.fromkeys(headers) or across[:1]]
    elif not figures:
        names = (series.unit or "value", "value", series.name, "estimate")
        named = [left[key] for key in map(header_key, names) if key in left]
        named += [text for text in left.values() if series.unit and not _dated([text]) and _unit_in_header(text)]
        dated = [] if named or time else _dated(list(left.values()))
        times_across = bool(dated)
        if not dated and not named and len(left) != 1:
            raise InputError(fault("series.no_value_column", header=header[:15]))
        figures = [take(text) for text in dated or named[:1] or list(left.values())]
    rows = rows_read(*figures, time)
    if not unit:
        unit = next((take(text) for text in list(left.values()) if _holds_units(_cells(rows, text))), "")
    ignored = unused(list(left.values()), figures)
    return _Layout(rows, time, end, labels, figures, times_across, unit, ignored)


def _header_of(name: str, left: Mapping[str, str]) -> str | None:
    """The header that is this name, or else the only one that means the same, as `Sexe` or the UN's `AgeGrp` does."""
    if header_key(name) in left:
        return left[header_key(name)]
    kind = label_kind(name)
    alike = [text for key, text in left.items() if label_kind("age" if key == "agegrp" else text) == kind]
    return alike[0] if kind in ("sex", "age", "unit") and len(alike) == 1 else None


def _time_headers(left: Mapping[str, str], rows: Sequence[Row], labels: Sequence[str]) -> list[str]:
    """The plain headers of times. Such as `Time (weeks)` or `start_year` serve only where the rows need a time."""
    plain = [name for name in _TIMES if name in left]
    if plain or len({tuple(map(row.text, labels)) for row in rows}) == len(rows):
        return plain
    others = [text for text in left.values() if is_time_header(text) or label_kind(text) in ("year", "first_year")]
    return [text for text in others if not _is_end(text, "")]


def _is_end(header: str, time: str) -> bool:
    ends = {name for end in ("end", "to", "until") for name in (end, end + header_key(time), header_key(time) + end)}
    is_last_age = label_kind(header) == "last_age" and label_kind(time) in ("age", "first_age")
    return header_key(header) in ends or label_kind(header) == "last_year" or is_last_age


def _cells(rows: Sequence[Row], header: str) -> list[str]:
    """A column's different texts, blanks aside."""
    return [text for text in dict.fromkeys(row.text(header) for row in rows) if not is_missing(text)]


def _check_unread(layout: _Layout, notes: list[Notice]) -> None:
    """Refuse a column that is not read, if it would change what the figures mean. The others get a note."""
    for header in layout.ignored:
        cells = _cells(layout.rows, header)
        if _MULTIPLIER.fullmatch(header_key(header)) and set(cells) - {"0", "1", "1.0"}:
            raise InputError(fault("series.unread_multiplier", text=cells[0]).at(column=header))
    unread_labels = [header for header in layout.ignored if _splits_series(layout, header)]
    if unread_labels:
        # Of `LocID` and `Location`, the one that a reader knows.
        header = max(unread_labels, key=lambda header: sum(map(str.isalpha, _cells(layout.rows, header)[0])))
        cells = _cells(layout.rows, header)
        raise InputError(fault("series.unread_labels", labels=cells[:5], more=len(cells[5:])).at(column=header))
    if layout.ignored:
        notes.append(note("table.columns_ignored", headers=layout.ignored))


def _splits_series(layout: _Layout, header: str) -> bool:
    """Whether an unread column shows that rows which would be joined are of different places, people or variants."""
    cells = _cells(layout.rows, header)
    if len(cells) < 2:
        return False
    by_labels = defaultdict(set)
    by_time = defaultdict(set)
    for row in layout.rows:
        if text := label_key(row.text(header)):
            labels = tuple(label_key(row.text(each)) for each in layout.labels.values())
            by_labels[labels].add(country_name(row.text(header)) or text)
            by_time[labels, row.text(layout.time)].add(text)
    if any(len(texts) > 1 for texts in by_time.values()):
        return not any(map(parse_numbers, cells))
    says_who = label_kind(header) in ("country", "place", "sex", "age") or all(map(country_name, cells))
    return says_who and any(len(texts) > 1 for texts in by_labels.values())


def _dated(headers: Sequence[str]) -> list[str]:
    """The headers that are times. One alone, such as `March 2016`, only names its figures."""
    if plain := [text for text in headers if _TIME_AS_HEADER.fullmatch(text)]:
        return plain
    in_words = [text for text in headers if parse_dates(text) or needs_order(text)]
    return in_words if len(in_words) > 1 else []


def _find_header(series: Series, file: Path) -> list[str]:
    """The first row with the most names that are known. A title above it has only one cell."""
    names = (*_TIMES, *series.by, series.over, series.column, series.name, "value")
    known = {header_key(name) for name in names if name}
    rows = [
        list(filter(None, map(cell_text, row)))
        for sheet in open_sheets(file)
        for row in sheet.rows[:HEADER_SEARCH_ROWS]
    ]
    if not any(rows):
        raise InputError(fault("table.empty"))
    return max(rows, key=lambda texts: (len(texts) > 1, len(known.intersection(map(header_key, texts))), len(texts)))


# The times.


class _Times:
    """Reads each different time once. A year, a month, a week or a band stands for its start."""

    def __init__(self, layout: _Layout, series: Series, calendar: Calendar, period: _Period) -> None:
        self._layout = layout
        self._series = series
        self._known: dict[str, Band] = {}
        cells = layout.figures if layout.times_across else _cells(layout.rows, layout.time)
        texts = [text.removesuffix("+") for text in (*cells, *_cells(layout.rows, layout.end))]
        self._column = TimeColumn(layout.time, texts, calendar, period)

    @property
    def notices(self) -> list[Notice]:
        """What was converted or guessed."""
        return [notice.at(column=self._layout.time) for notice in self._column.notices]

    def of(self, row: Row, column: str) -> Band | None:
        """The time of the figure in this row and column. None if the series has no times."""
        layout = self._layout
        if not layout.time and not layout.times_across:
            return None
        time = self._under(layout.time or column, row.text(layout.time) if layout.time else column)
        if not is_missing(last := row.text(layout.end)):
            time = Band(time.start, self._under(layout.end, last).end, f"{time.label} to {last}")
        if time.start != time.end and not self._series.stepwise:
            raise InputError(fault("series.span", text=time.label).at(column=layout.time or column))
        return time

    def _under(self, header: str, text: str) -> Band:
        if text not in self._known:
            try:
                time = self._read(text.removesuffix("+"))
            except InputError as error:
                raise in_column(error, header) from None
            self._known[text] = Band(time.start, np.inf, text) if text.endswith("+") else time
        return self._known[text]

    def _read(self, text: str) -> Band:
        numbers = parse_numbers(text)
        over = self._series.over
        if is_missing(text) or (over and unit_named(text) and not parse_dates(text)):
            raise InputError(fault("series.no_time", text=text))
        # What a series is declared to be over, such as age, is in a unit of its own.
        if over and numbers and not parse_dates(text):
            return Band(*numbers, text)
        time = self._column.read(text)
        if header_key(self._layout.time) == "date" and not time.dates and time.start > _LEAST_DAY_NUMBER:
            raise InputError(fault("series.day_number", text=text))
        if not time.is_span:
            return Band(time.start, time.start, text)
        # A span whose ends were moved has its last unit already.
        return Band(time.start, time.end, text, is_half_open=numbers not in (None, (time.start, time.end)))


def _end_of_spans(series: Series, lines: Iterable[Sequence[Band]], notes: list[Notice]) -> float | None:
    """When the last step ends, if spans say so. Each line, of one label, must not overlap itself."""
    ends = set()
    for line in lines:
        times = sorted(line)
        if all(time.start == time.end for time in times):
            return None
        # An instant holds until whatever comes next.
        instants = {time.label for time in times if time.start == time.end}
        for cause in band_faults(times):
            if cause.code != "series.bands_gap" or (series.over and cause.figures["one"] not in instants):
                raise InputError(fault("series.bad_spans", cause=cause))
            if cause.figures["one"] not in instants:
                notes.append(warning("series.held_over_gap", cause=cause))
                return None
        ends.add(None if times[-1].label in instants else times[-1].end + includes_ends(times))
    return ends.pop() if len(ends) == 1 else None


# The units and the figures.


@lru_cache(maxsize=256)
def _as_unit(text: str) -> Unit:
    """A unit as `parse_unit` reads it, though its multiple or its people be named in another language."""
    text = fold(text)
    for size, words in MULTIPLES.items():
        text = re.sub(rf"\b(?:{words})\b(?: de\b)?", "thousand" if size == 1000 else "million", text)
    text = re.sub(r"(?<![\d,.])(?:x ?1[, ]?|['\u2019]|1(?=000s))?000s?\b", " thousand ", text)
    return parse_unit(_PEOPLE.sub("people", text))


def _unit_in_header(header: str) -> str:
    """The header, if it names a multiple, a time or persons, and else nothing."""
    if header_key(header) in _UN_THOUSANDS:
        return "thousands"
    unit = _as_unit(header)
    return header if unit.size != 1 or unit.time or fold(header) in ("persons", "people", "number") else ""


def _holds_units(cells: Sequence[str]) -> bool:
    """Whether a column under any header says in what unit each figure is."""
    if not cells or any(map(parse_numbers, cells)):
        return False
    units = map(_as_unit, cells)
    return all(
        not unit.words and (unit.size != 1 or fold(text) in ("persons", "people"))
        for unit, text in zip(units, cells, strict=True)
    )


class _Units:
    """Converts figures to the unit that the model declares. If it declares none, only percentages are converted."""

    def __init__(self, series: Series) -> None:
        column = series.column or ""
        # To ask for the column `thousands` is to ask for thousands.
        self._wanted = series.unit or (column if _holds_units([column]) and not PERCENT.search(column) else "")
        self._counts_people = isinstance(series, Headcount)
        self._factors: dict[str, Fraction] = {}
        self._are_whole = True

    def converted(self, figure: float, unit: str, header: str, is_percent: bool) -> float:
        """A figure in the model's unit, from the unit that its row names, or else its header."""
        name = unit or (_unit_in_header(header) if self._wanted else "")
        if is_percent and not (self._wanted and _as_unit(name).time):
            name = "%"
        elif is_percent and not _as_unit(name).is_hundredths:
            name = f"% {name}"
        if name not in self._factors:
            self._factors[name] = self._factor(name, is_header=not unit)
        self._are_whole &= (2 * figure).is_integer()  # The UN's mid-year figures are means of two.
        return float(Fraction(repr(figure)) * self._factors[name])

    def _factor(self, name: str, is_header: bool) -> Fraction:
        if not self._wanted:
            return Fraction(1, 100) if name == "%" else Fraction(1)
        if not name and not self._counts_people:
            return Fraction(1)
        given = _as_unit(name)
        wanted = _as_unit(self._wanted)
        has_other_words = not is_header and given.words - wanted.words
        has_other_time = given.time and given.time != wanted.time
        if has_other_words or has_other_time or (given.size < 1 < wanted.size):
            raise InputError(fault("series.other_unit", unit=name, wanted=self._wanted))
        return given.size / wanted.size * (given.years / wanted.years if given.time else 1)

    def notices(self) -> Iterable[Notice]:
        """What was converted, and what was taken as written though its unit has a size."""
        for name, factor in self._factors.items():
            if not name and factor != 1:
                yield note("series.taken_as_persons") if self._are_whole else warning("series.taken_as_persons")
            elif self._wanted and factor != 1:
                yield note("series.converted", unit=name, wanted=self._wanted)
            elif factor != 1:
                yield note("series.in_percent")
            elif name and not self._wanted:
                is_plain = _as_unit(name).size == 1
                yield note("series.as_written", unit=name) if is_plain else warning("series.as_written", unit=name)

    def check_same(self, unit: str, earlier: str) -> None:
        """Refuse one label's figures in two units, unless both are converted."""
        if not self._wanted and label_key(unit) != label_key(earlier):
            raise InputError(fault("series.two_units", unit=unit, earlier=earlier))


class _Figures:
    """A file's figures.

    `values` has each by its key, `spelt` each dimension's labels as they were first spelt, and `spans` the times of
    each set of labels.
    """

    def __init__(self, layout: _Layout, series: Series, times: _Times) -> None:
        self.values: dict[_Key, float] = {}
        self.spelt: dict[str, dict[str, str]] = {dim: {} for dim in series.by}
        self.spans: dict[tuple[str, ...], list[Band]] = defaultdict(list)
        self._layout = layout
        self._times = times
        self._units = _Units(series)
        self._rows: dict[_Key, Row] = {}
        self._in_percent: set[_Key] = set()
        self._first_units: dict[tuple[str, ...], str] = {}
        self._blanks = 0
        # A unit may be written once, in any row.
        named = _cells(layout.rows, layout.unit)
        self._only_unit = named[0] if len(named) == 1 and not PERCENT.fullmatch(plain_signs(named[0])) else ""
        faults = Faults()
        for row in layout.rows:
            with faults.caught(row.where):
                for column in layout.figures:
                    self._add(row, column)
        faults.raise_any()
        self._check_percent()

    def notices(self) -> list[Notice]:
        """What was converted, taken as written, or passed over."""
        blanks = [note("series.blanks", count=self._blanks)] if self._blanks else []
        return [*self._units.notices(), *blanks]

    def _add(self, row: Row, column: str) -> None:
        figure = row.number(column)
        if figure is None:
            self._blanks += 1
            return
        if row.is_below(column):
            raise InputError(fault("series.only_a_limit", text=row.text(column)).at(column=column))
        headers = self._layout.labels
        labels = {dim: row.text(headers[dim]) if dim in headers else column for dim in self.spelt}
        if blank := [dim for dim, text in labels.items() if not text]:
            raise InputError(fault("table.blank").at(column=blank[0]))
        time = self._times.of(row, column)
        key = (time.start if time else None, *map(label_key, labels.values()))
        if earlier := self._rows.get(key):
            spare = next((name for name in self._layout.ignored if row.text(name) != earlier.text(name)), None)
            raise InputError(fault("series.repeated", earlier=earlier.where.rows, spare_column=spare))
        self._rows[key] = row
        unit = row.text(self._layout.unit) or self._only_unit
        is_headed_percent = column not in labels.values() and PERCENT.search(plain_signs(column))
        if is_headed_percent or row.is_percent(column) or PERCENT.fullmatch(plain_signs(unit)):
            self._in_percent.add(key)
        elif unit:
            self._units.check_same(unit, self._first_units.setdefault(key[1:], unit))
        is_wide = self._layout.times_across or column in labels.values()
        header = column if not is_wide or header_key(column) in _UN_THOUSANDS else ""
        self.values[key] = self._units.converted(figure, unit, header, key in self._in_percent)
        if time:
            self.spans[key[1:]].append(time)
        for dim, text in labels.items():
            self.spelt[dim].setdefault(label_key(text), text)

    def _check_percent(self) -> None:
        """Among percentages of the same labels, a bare figure above 1 has probably lost its sign."""
        marked = {key[1:] for key in self._in_percent}
        for key, figure in self.values.items():
            if key not in self._in_percent and abs(figure) > 1 and key[1:] in marked:
                raise InputError(fault("series.unmarked_percent").at(self._rows[key].where))


# The array that the labels index.


def _as_array(figures: Mapping[_Key, float], labels: Mapping[str, list[Any]]) -> tuple[np.ndarray, np.ndarray]:
    """The dates in order, and the figures of these labels by date and label, with NaN for a gap."""
    axes = [{label_key(label): place for place, label in enumerate(each)} for each in labels.values()]
    used = [key for key in figures if all(label in axis for label, axis in zip(key[1:], axes, strict=True))]
    times = sorted({key[0] for key in used}, key=lambda time: time or 0)
    place_of = {time: place for place, time in enumerate(times)}
    values = np.full((len(times), *map(len, axes)), np.nan)
    for key in used:
        cell = [axis[label] for label, axis in zip(key[1:], axes, strict=True)]
        values[place_of[key[0]], *cell] = figures[key]
    return np.array([time for time in times if time is not None]), values


def _fill_gaps(
    series: Series, labels: Mapping[str, list[Any]], dates: np.ndarray, values: np.ndarray, notes: list[Notice]
) -> None:
    """Fill the gaps in `values`: a label with no figure at another's date goes on as it would between its own."""
    gaps = []
    for cell in np.argwhere(np.isnan(values).any(axis=0)).tolist():
        line = values[:, *cell]
        named = [each[at] for each, at in zip(labels.values(), cell, strict=True)]
        known = np.flatnonzero(~np.isnan(line))
        if not known.size:
            raise InputError(fault("series.no_figure", labels=named))
        for edge, extension in ((0, series.before), (-1, series.after)):
            if np.isnan(line[edge]) and extension != "hold":
                raise InputError(fault("series.gap_at_end", labels=named, time=dates[edge]))
        gaps.append((named, dates[np.isnan(line)][0]))
        if series.stepwise:
            latest = np.searchsorted(known, np.arange(len(dates)), side="right") - 1
            line[:] = line[known[np.maximum(latest, 0)]]
        else:
            line[:] = np.interp(dates, dates[known], line[known])
    if gaps:
        notes.append(note("series.gaps_filled", gaps=gaps[:3], more=len(gaps[3:])))

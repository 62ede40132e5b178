"""`series/NAME.csv`: from a table, long or wide, to the figures of a model's `Series`."""

import re
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from inspect import getmembers_static
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import Faults, InputError, NoticeError, did_you_mean
from ...core.notices import Location, Notice, fault, note
from ...models import Model
from ...models.dates import Calendar
from ...models.series import Series
from ..tables import Row, read_table
from ..tables.cells import cell_text
from ..tables.dates import day_order, month_or_years, needs_order, parse_dates, parse_numbers
from ..tables.headers import HEADER_SEARCH_ROWS, header_key, label_key
from ..tables.sheets import open_sheets
from ..tables.units import PERCENT, divided
from .model_tables import subclass_holding

_ENDINGS = (".csv", ".tsv", ".xlsx", ".xls")
_TIMES = ("year", "date", "time", "day", "week", "month")
_REMARKS = ("unit", "source", "note", "notes", "description")
_TIME_AS_HEADER = re.compile(r"-?\d+(\.\d+)?|\d{4}-\d\d-\d\d.*|\d{4}[-/\u2013](\d\d){1,2}")
_TOTAL = re.compile(r"(grand_)?total|(all|both)(_(ages|sexes))?")
_BAND = re.compile(r"\d+\s*[-\u2013]\s*\d+")
_BAND_AS_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?-[A-Z][a-z]{2}|[A-Z][a-z]{2}-\d\d")
_BAND_START = re.compile(r"(?P<under><|under )?\s*(?P<age>\d+(?:\.\d+)?)", re.IGNORECASE)
_LEAST_DAY_NUMBER = 18_000  # A spreadsheet's, in 1949.

type _Key = tuple[float | None, *tuple[str, ...]]  # a figure's time, and the key of its label in each dimension


def with_series(
    model: type[Model], files: Mapping[str, bytes], folder: Path, notes: list[Notice]
) -> tuple[type[Model], Mapping[str, bytes]]:
    """The model as a subclass that holds this study's series, and its files with theirs."""
    declared = dict(getmembers_static(model, lambda member: isinstance(member, Series)))
    present = [file for file in sorted(folder.glob("series/*")) if file.suffix.lower() in _ENDINGS]
    faults = Faults()
    filled = {}
    read = {}
    for attribute, series in declared.items():
        with faults.caught():
            file = _file_of(series.name, present, folder)
            read[_name_in_study(file)] = file.read_bytes()
            filled[attribute] = read_series(series, file, _calendar(model), notes)
            notes += _if_outside_period(filled[attribute], model, file)
    faults.raise_any()
    for file in present:
        name = _name_in_study(file)
        if name not in read and name not in files and not file.name.startswith(("~", ".")):
            notes.append(note("series.file_not_used").at(name))
    if not declared:
        return model, files
    both: Any = (read, files)
    return subclass_holding(model, filled), ChainMap(*both)


def read_series(series: Series, file: Path, calendar: Calendar, notes: list[Notice]) -> Series:
    """A copy of the series that holds the file's figures. Faults name the file by its path, and notes as in a study."""
    remarks: list[Notice] = []
    try:
        filled = _read_series(series, file, calendar, remarks)
    except InputError as error:
        raise InputError(*(each.at(file) for each in error.notices)) from None
    notes += [remark.at(_name_in_study(file)) for remark in remarks]
    return filled


def _read_series(series: Series, file: Path, calendar: Calendar, notes: list[Notice]) -> Series:
    layout = _read_layout(series, file)
    if layout.ignored:
        notes.append(note("table.columns_ignored", headers=layout.ignored))
    figures = _Figures(layout, series, _Times(layout, series, calendar))
    notes += figures.notes()
    if not figures.values:
        raise InputError(fault("series.no_figures"))
    labels = {}
    for dim, wanted in series.by.items():
        found = figures.spelt[dim]
        labels[dim] = _labels_found(dim, found) if wanted is None else _labels_wanted(dim, wanted, found, notes)
    dates, values = _as_array(figures.values, labels)
    _fill_gaps(series, labels, dates, values, notes)
    return series.holding(labels, dates, values if dates.size else values[0])


def _name_in_study(file: Path) -> str:
    return f"series/{file.name}"


def _file_of(name: str, present: list[Path], folder: Path) -> Path:
    if name.lower().endswith(_ENDINGS):
        name = name.removesuffix(Path(name).suffix)
    files = [file for file in present if label_key(file.stem) == label_key(name)]
    if not files:
        suggestion = did_you_mean(name, [file.stem for file in present]) if present else None
        raise InputError(fault("series.missing_file", suggestion=suggestion).at(folder / "series" / f"{name}.csv"))
    if len(files) > 1:
        raise InputError(fault("series.two_files", one=files[0].name, other=files[1].name).at(folder / "series"))
    return files[0]


def _calendar(model: type[Model]) -> Calendar:
    return Calendar.of(model if isinstance(model.time_unit, str) else model())


def _if_outside_period(series: Series, model: type[Model], file: Path) -> list[Notice]:
    """A note if no date is in the model's period, as when a spreadsheet's day numbers stand for dates.

    A series that is extended beyond its dates would hide that.
    """
    dates = series.dates
    period = model.period
    if series.over or not dates.size or not isinstance(period, tuple):
        return []
    if dates[0] <= period[1] and dates[-1] >= period[0]:
        return []
    return [note("series.outside_period", first=dates[0], last=dates[-1], period=period).at(_name_in_study(file))]


# Which columns hold the times, the labels and the figures.


@dataclass(frozen=True)
class _Layout:
    """Columns by their headers. Several `figures` are headed by times, or by the labels of the one `by` left over."""

    rows: list[Row]
    time: str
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

    labels = {dim: take(dim) for dim in series.by if header_key(dim) in left}
    across = [dim for dim in series.by if dim not in labels]
    figures = [take(series.column)] if series.column else []
    times = [series.over] if series.over else [name for name in _TIMES if name in left]
    if len(times) > 1:
        raise InputError(fault("series.two_times", one=times[0], other=times[1]))
    time = take(times[0]) if times else ""
    unit = left.get("unit", "")
    for key in _REMARKS:
        left.pop(key, None)
    times_across = False
    if across:
        declared = series.by[across[0]]
        may_be_wide = len(across) == 1 and not figures and "value" not in left and (len(left) > 1 or declared)
        wanted = {label_key(label) for label in declared or left.values()} if may_be_wide else set()
        # If no header is one of its labels, it is the dimension's own column that is missing.
        headers = [text for text in left.values() if label_key(text) in wanted] or across[:1]
        figures = [take(text) for text in headers]
    elif not figures:
        named = [left[key] for key in ("value", header_key(series.name), "estimate") if key in left]
        dated = [] if named or time else _dated(list(left.values()))
        times_across = bool(dated)
        if not dated and not named and len(left) != 1:
            raise InputError(fault("series.no_value_column", header=header[:15]))
        figures = [take(text) for text in dated or named[:1] or list(left.values())]
    numeric = [*figures, time] if time else figures
    table = read_table(file, required=header, optional=[], numeric=numeric)
    return _Layout(table.rows, time, labels, figures, times_across, unit, list(left.values()))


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


# The times and the figures.


class _Times:
    """Reads each different time once. A year, a month, a week or a band stands for its start."""

    def __init__(self, layout: _Layout, series: Series, calendar: Calendar) -> None:
        self._layout = layout
        self._series = series
        self._calendar = calendar
        self._known: dict[str, float] = {}
        self._order = day_order(layout.figures if layout.times_across else {r.text(layout.time) for r in layout.rows})

    def of(self, row: Row, column: str) -> float | None:
        """The time of the figure in this row and column. None if the series has no times."""
        if not self._layout.time and not self._layout.times_across:
            return None
        text = row.text(self._layout.time) if self._layout.time else column
        if text not in self._known:
            try:
                self._known[text] = self._read(text, row)
            except NoticeError as error:
                header = self._layout.time or column
                raise InputError(*(each.at(column=header) for each in error.notices)) from None
        return self._known[text]

    def _read(self, text: str, row: Row) -> float:
        start = self._first_day(text)
        is_month = month_or_years(text) and header_key(self._layout.time) in ("date", "month")
        if start and (is_month or not parse_numbers(text)):
            return self._calendar.time(start)
        if not start and needs_order(text):
            raise InputError(fault("dates.day_or_month_first", text=text))
        try:
            return self._as_number(text, row)
        except InputError:
            # 03/2016 and 20160630 are dates where they cannot be numbers, but 2010-11 may still be two years.
            if start and not month_or_years(text.replace("/", "-")):
                return self._calendar.time(start)
            raise

    def _first_day(self, text: str) -> date | None:
        periods = parse_dates(text, self._order, ignore_hour=self._calendar.unit == "year")
        if not periods:
            return None
        period = periods[0]
        if period.first > periods[-1].first:
            return None
        if len(periods) > 1 or period.kind == "months":
            self._check_span(text)
        return period.first

    def _as_number(self, text: str, row: Row) -> float:
        header = self._layout.time
        unit = header_key(header)
        # As in targets, `year` may stand for any unit.
        if text and unit in ("day", "week", "month") and unit != self._calendar.unit and not self._series.over:
            raise InputError(fault("series.other_time_unit", unit=unit, model_unit=self._calendar.unit))
        span = parse_numbers(text.removesuffix("+"))
        if span and (span[0] < span[1] or text.endswith("+")):
            self._check_span(text)
            return span[0]
        if not header:
            if not span:
                raise InputError(fault("series.no_time", text=text))
            return span[0]
        time = row.number(header)
        if time is None or row.is_below(header):
            raise InputError(fault("series.no_time", text=text))
        if unit == "date" and time > _LEAST_DAY_NUMBER:
            raise InputError(fault("series.day_number", text=text))
        return time

    def _check_span(self, text: str) -> None:
        if not self._series.stepwise:
            raise InputError(fault("series.span", text=text))


class _Figures:
    """A file's figures. `values` has each by its key, and `spelt` each dimension's labels as they were first spelt."""

    def __init__(self, layout: _Layout, series: Series, times: _Times) -> None:
        self.values: dict[_Key, float] = {}
        self.spelt: dict[str, dict[str, str]] = {dim: {} for dim in series.by}
        self._layout = layout
        self._times = times
        self._places: dict[_Key, Location] = {}
        self._in_percent: set[_Key] = set()
        self._units: dict[tuple[str, ...], str] = {}
        self._blanks = 0
        faults = Faults()
        for row in layout.rows:
            with faults.caught(row.where):
                for column in layout.figures:
                    self._add(row, column)
        faults.raise_any()
        self._check_percent()

    def notes(self) -> list[Notice]:
        """What was converted, taken as written, or passed over."""
        notes = []
        if self._in_percent:
            notes.append(note("series.in_percent"))
        if self._units:
            notes.append(note("series.as_written", units=list(dict.fromkeys(self._units.values()))))
        if self._blanks:
            notes.append(note("series.blanks", count=self._blanks))
        return notes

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
        key = (self._times.of(row, column), *map(label_key, labels.values()))
        if key in self._places:
            spare = self._layout.ignored[0] if self._layout.ignored else None
            raise InputError(fault("series.repeated", earlier=self._places[key].rows, spare_column=spare))
        self._places[key] = row.where.at(column=column)
        unit = row.text(self._layout.unit)
        is_headed_percent = column not in labels.values() and PERCENT.search(column)
        if is_headed_percent or row.is_percent(column) or PERCENT.fullmatch(unit):
            self._in_percent.add(key)
            figure = divided(figure, 100)
        elif unit:
            earlier = self._units.setdefault(key[1:], unit)
            if label_key(earlier) != label_key(unit):
                raise InputError(fault("series.two_units", unit=unit, earlier=earlier).at(column=self._layout.unit))
        self.values[key] = figure
        for dim, text in labels.items():
            self.spelt[dim].setdefault(label_key(text), text)

    def _check_percent(self) -> None:
        """Among percentages of the same labels, a bare figure above 1 has probably lost its sign."""
        marked = {key[1:] for key in self._in_percent}
        for key, figure in self.values.items():
            if key not in self._in_percent and abs(figure) > 1 and key[1:] in marked:
                raise InputError(fault("series.unmarked_percent").at(self._places[key]))


# The labels, and the array that they index.


def _labels_found(dim: str, found: Mapping[str, str]) -> list[str]:
    """The labels of a dimension that the model leaves to the file, in the file's order or else by age."""
    labels = list(found.values())
    dated = [label for label in labels if _BAND_AS_DATE.fullmatch(label)]
    if dated and any(map(_BAND.fullmatch, labels)):
        raise InputError(fault("series.label_became_date", dim=dim, label=dated[0]))
    totals = [label for label in labels if _TOTAL.fullmatch(label_key(label))]
    if totals and len(labels) > 1:
        raise InputError(fault("series.total", dim=dim, label=totals[0]))
    # Age bands go by age, even if the file was sorted as text.
    ages = {label: (float(start["age"]), not start["under"]) for label in labels if (start := _BAND_START.match(label))}
    return sorted(labels, key=ages.__getitem__) if len(ages) == len(labels) else labels


def _labels_wanted(dim: str, wanted: Sequence[Any], found: Mapping[str, str], notes: list[Notice]) -> list[Any]:
    """The labels that the model lists, once the file is known to have them all."""
    keys = [label_key(label) for label in wanted]
    if isinstance(wanted, str) or len(set(keys)) != len(keys):
        raise InputError(fault("series.bad_labels", dim=dim, labels=repr(wanted)))
    others = [text for key, text in found.items() if key not in keys]
    if missing := [label for label in wanted if label_key(label) not in found]:
        raise InputError(fault("series.missing_labels", dim=dim, missing=missing, others=others))
    if others:
        notes.append(note("series.labels_not_used", dim=dim, labels=others))
    return list(wanted)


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

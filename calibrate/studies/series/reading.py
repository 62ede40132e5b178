"""`series/NAME.csv`: from a table, long or wide, to the figures of a model's `Series`."""

import re
from collections import ChainMap
from collections.abc import Mapping
from inspect import getmembers_static
from pathlib import Path
from typing import Any

import numpy as np

from ....core.errors import Faults, InputError
from ....models import Model
from ....models.dates import Calendar
from ....models.series import Series
from ...runtime.errors import suggest
from ...tables.units import PERCENT, divided
from .layout import SeriesLayout, label_key, read_layout
from .times import Times

_ENDINGS = (".csv", ".tsv", ".xlsx", ".xls")
_TOTAL = re.compile(r"(grand_)?total|(all|both)(_(ages|sexes))?")

type _Key = tuple[float | None, *tuple[str, ...]]


def with_series(
    model: type[Model], files: Mapping[str, bytes], folder: Path, notes: list[str]
) -> tuple[type[Model], Mapping[str, bytes]]:
    """The model as a subclass that holds this study's series, and its files with theirs."""
    declared = dict(getmembers_static(model, lambda member: isinstance(member, Series)))
    present = [file for file in sorted(folder.glob("series/*")) if file.suffix.lower() in _ENDINGS]
    faults, filled, read = Faults(), {}, {}
    for attribute, series in declared.items():
        with faults.caught():
            file = _file_of(series.name, present, folder)
            read[f"series/{file.name}"] = file.read_bytes()
            filled[attribute] = read_series(series, file, _calendar(model), notes)
            notes += _if_outside_period(filled[attribute], model, file)
    faults.raise_any()
    notes += [
        f"series/{file.name} is not used, since the model declares no Series of that name."
        for file in present
        if f"series/{file.name}" not in {*read, *files} and not file.name.startswith(("~", "."))
    ]
    if not declared:
        return model, files
    names = {"__module__": model.__module__, "__qualname__": model.__qualname__, "__doc__": model.__doc__}
    both: Any = (read, files)
    return type(model.__name__, (model,), filled | names), ChainMap(*both)


def _calendar(model: type[Model]) -> Calendar:
    return Calendar.of(model if isinstance(model.time_unit, str) else model())


def _if_outside_period(series: Series, model: type[Model], file: Path) -> list[str]:
    """As when a spreadsheet's day numbers stand for dates, which an extension would hide."""
    dates, period = series.dates, model.period
    if series.over or not dates.size or not isinstance(period, tuple):
        return []
    if dates[0] <= period[1] and dates[-1] >= period[0]:
        return []
    return [
        f"series/{file.name} runs from {dates[0]:.7g} to {dates[-1]:.7g}, wholly outside the model's period, "
        f"{period[0]:.7g} to {period[1]:.7g}. Check its times."
    ]


def _file_of(name: str, present: list[Path], folder: Path) -> Path:
    name = name.removesuffix(Path(name).suffix) if name.lower().endswith(_ENDINGS) else name
    files = [file for file in present if label_key(file.stem) == label_key(name)]
    if not files:
        hint = suggest(name, [file.stem for file in present]) if present else "Add it, with the columns year and value."
        raise InputError(f"the model needs {folder / 'series' / name}.csv, which is missing. {hint}")
    if len(files) > 1:
        raise InputError(f"{folder / 'series'} has both {files[0].name} and {files[1].name}. Move one away.")
    return files[0]


def read_series(series: Series, file: Path, calendar: Calendar, notes: list[str]) -> Series:
    layout, name = read_layout(series, file), f"series/{file.name}"
    if layout.ignored:
        notes.append(
            f"{name}: no use is made of the column{'s' * (len(layout.ignored) > 1)} {', '.join(layout.ignored)}."
        )
    figures, spelt = _figures(layout, series, Times(layout, series, calendar, name), name, notes)
    if not figures:
        raise InputError(f"{file} has no figures under its header.")
    labels = {dim: _labels(dim, series.by[dim], spelt[dim], str(file), name, notes) for dim in series.by}
    places = [{label_key(label): place for place, label in enumerate(each)} for each in labels.values()]
    used = {key: value for key, value in figures.items() if all(map(dict.__contains__, places, key[1:]))}
    times = {time: place for place, time in enumerate(sorted({key[0] for key in used}, key=lambda time: time or 0))}
    values = np.full((len(times), *map(len, places)), np.nan)
    for (time, *cell), value in used.items():
        values[times[time], *map(dict.__getitem__, places, cell)] = value
    dates = np.array([time for time in times if time is not None])
    _fill_gaps(series, labels, dates, values, str(file), name, notes)
    return series.holding(labels, dates, values if dates.size else values[0])


def _figures(
    layout: SeriesLayout, series: Series, times: Times, name: str, notes: list[str]
) -> tuple[dict[_Key, float], dict[str, dict[str, str]]]:
    """Each figure by its time and labels, and each dimension's labels as they were first spelt."""
    faults, figures, first_row, blank = Faults(), {}, {}, 0
    spelt: dict[str, dict[str, str]] = {dim: {} for dim in series.by}
    is_share, units = [], {}
    for row in layout.rows:
        with faults.caught(row.where):
            for column in layout.figures:
                if (figure := row.number(column)) is None:
                    blank += 1
                    continue
                if row.is_below(column):
                    raise InputError(f"{column} is '{row.text(column)}', but a series needs a number.")
                texts = [row.text(layout.labels[dim]) if dim in layout.labels else column for dim in series.by]
                if "" in texts:
                    raise InputError(f"{list(series.by)[texts.index('')]} is blank. Give it in every row.")
                key = (times.of(row, column), *map(label_key, texts))
                if key in first_row:
                    raise InputError(f"it repeats {'row'} {first_row[key].rows[0]}. {layout.mend_for_repeats}")
                first_row[key], unit = row.where, row.text(layout.unit)
                is_headed_so = column not in texts and bool(PERCENT.search(column))
                is_share.append(is_headed_so or row.is_percent(column) or bool(PERCENT.fullmatch(unit)))
                figures[key] = divided(figure, 100) if is_share[-1] else figure
                if unit and not is_share[-1] and label_key(units.setdefault(key[1:], unit)) != label_key(unit):
                    raise InputError(f"the unit is '{unit}', but was '{units[key[1:]]}' above. Give one unit.")
                for dim, text in zip(series.by, texts, strict=True):
                    spelt[dim].setdefault(label_key(text), text)
    faults.raise_any()
    plain = [key for key, share in zip(figures, is_share, strict=True) if not share and abs(figures[key]) > 1]
    shares = {key[1:] for key, share in zip(figures, is_share, strict=True) if share}
    if doubtful := [key for key in plain if key[1:] in shares]:
        raise InputError(
            f"{first_row[doubtful[0]]}: the figure is not marked as percent, as others are. Mark them all."
        )
    if shares:
        notes.append(f"{name} is given in percent, and is used divided by 100.")
    if units:
        notes.append(f"{name} is in {', '.join(dict.fromkeys(units.values()))}, and is used as written.")
    if blank:
        notes.append(f"{name} has {blank} blank figure{'s, which are' if blank > 1 else ', which is'} passed over.")
    return figures, spelt


def _labels(dim: str, wanted: Any, found: dict[str, str], file: str, name: str, notes: list[str]) -> list[Any]:
    if wanted is None:
        labels = list(found.values())
        dated = [
            label
            for label in labels
            if re.fullmatch(r"\d{4}-\d\d-\d\d.*|\d\d?-[A-Z][a-z]{2}|[A-Z][a-z]{2}-\d\d", label)
        ]
        if dated and any(re.fullmatch(r"\d+\s*[-\u2013]\s*\d+", label) for label in labels):
            raise InputError(f"{file}: a spreadsheet has turned the {dim} '{dated[0]}' into a date. Retype it as text.")
        if len(labels) > 1 and (totals := [label for label in labels if _TOTAL.fullmatch(label_key(label))]):
            raise InputError(
                f"{file}: the {dim} '{totals[0]}' looks like a total, which a sum would count twice. Remove it, or "
                f'list the labels that the model needs: Series(by={{"{dim}": [...]}}).'
            )
        # Age bands go by age, even if the file was sorted as text.
        starts = [re.match(r"(<|under )?\s*(\d+(?:\.\d+)?)", label, re.IGNORECASE) for label in labels]
        order = {label: (float(start[2]), not start[1]) for label, start in zip(labels, starts, strict=True) if start}
        return sorted(labels, key=order.__getitem__) if len(order) == len(labels) else labels
    keys = [label_key(label) for label in wanted]
    if isinstance(wanted, str) or len(set(keys)) != len(keys):
        raise InputError(f"the model asks for {name} by the {dim} {wanted!r}. Expected a list of different labels.")
    others = [text for key, text in found.items() if key not in keys]
    if missing := [str(label) for label, key in zip(wanted, keys, strict=True) if key not in found]:
        has = f"It has {', '.join(others[:12])}, which the model does not ask for." if others else "Add them."
        raise InputError(f"{file} has no figures for the {dim} {', '.join(missing)}. {has}")
    if others:
        notes.append(
            f"{name}: the model does not use the {dim} {', '.join(others[:12])}{', ...' * (len(others) > 12)}."
        )
    return list(wanted)


def _fill_gaps(
    series: Series,
    labels: dict[str, list[Any]],
    dates: np.ndarray,
    values: np.ndarray,
    file: str,
    name: str,
    notes: list[str],
) -> None:
    """A label with no figure at another's date goes on as it would between its own."""
    filled = []
    for cell in np.argwhere(np.isnan(values).any(axis=0)).tolist():
        line, words = values[:, *cell], ", ".join(str(each[at]) for each, at in zip(labels.values(), cell, strict=True))
        known = np.flatnonzero(~np.isnan(line))
        if not known.size:
            raise InputError(f"{file} has no figure for {words}. Add it.")
        for edge, extension in ((0, series.before), (-1, series.after)):
            if np.isnan(line[edge]) and extension != "hold":
                raise InputError(f"{file} has no figure for {words} at {dates[edge]:.7g}, where others have. Add it.")
        filled.append(f"{words} at {dates[np.isnan(line)][0]:.7g}")
        latest = known[np.maximum(np.searchsorted(known, np.arange(len(dates)), side="right") - 1, 0)]
        line[:] = line[latest] if series.stepwise else np.interp(dates, dates[known], line[known])
    if filled:
        more = f" and {len(filled) - 3} more" if len(filled) > 3 else ""
        notes.append(f"{name} has no figure for {'; '.join(filled[:3])}{more}. Each goes on from its own dates.")

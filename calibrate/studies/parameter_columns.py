"""Which column of `parameters.csv` or `correlations.csv` holds what, and whether one that is not read matters."""

import re
from collections.abc import Mapping
from contextlib import suppress

from ...core.errors import Faults, InputError
from ...core.notices import Notice, fault, note
from ...priors.arithmetic import PriorError
from ...priors.printed import FORMS, parse
from ..tables import InputTable, Row, Source, read_table
from ..tables.cells import is_missing
from ..tables.headers import column_meant, is_remark
from ..tables.table import Column, read_columns

FIGURES = ("estimate", "low", "high")
TEXTS = ("distribution", "unit", "description", "source", "note")
ANSWERS = {"yes": True, "y": True, "true": True, "1": True, "no": False, "n": False, "false": False, "0": False}


def _has_figures(row: Row, header: str) -> bool:
    is_range = re.search(r"\d ?(?:-|\u2013|to)", row.text(header))
    with suppress(InputError):
        return bool(row.figures(header, "interval" if is_range else "low"))
    return False


def _has_family(row: Row, header: str) -> bool:
    with suppress(PriorError):
        return bool(parse(row.text(header))[0])
    return "(" in row.text(header)


def _figure(*synonyms: str, refuses_near_miss: bool = True) -> Column:
    return Column(synonyms, is_numeric=True, refuses_near_miss=refuses_near_miss, reads=_has_figures)


_COLUMNS = {
    "name": Column(("parameter", "parameter name", "param", "variable"), is_required=True),
    "estimate": _figure(
        "value", "mean", "point estimate", "central estimate", "best estimate", "base case", "baseline"
    ),
    "low": _figure("lower", "lower bound", "lower limit", "lower ci", "min", "minimum", "lb", "lo", "lcl", "2.5%"),
    "high": _figure("upper", "upper bound", "upper limit", "upper ci", "max", "maximum", "ub", "hi", "ucl", "97.5%"),
    "range": _figure("interval", "ci", "95% ci", "uncertainty range", "bounds", refuses_near_miss=False),
    "sd": _figure("standard deviation", "std", "stdev", "std dev", "se", "standard error", refuses_near_miss=False),
    "distribution": Column(
        ("dist", "distr", "prior", "prior distribution", "family", "distribution type"),
        refuses_near_miss=True,
        reads=_has_family,
    ),
    "step_sd": Column(),
    "assumed": Column(("is assumed",)),
    "unit": Column(("units",), refuses_near_miss=True),
    "description": Column(("definition", "meaning")),
    "source": Column(("sources", "reference", "references", "ref", "citation")),
    "note": Column(("notes", "comment", "comments")),
}
_CORRELATION_COLUMNS = {
    "name": Column(("parameter", "parameter 1", "name 1", "first"), is_required=True),
    "other": Column(("parameter 2", "name 2", "second", "with"), is_required=True),
    "correlation": Column(("rho", "r", "corr", "cor"), is_required=True, is_numeric=True),
    "source": Column(("reference",)),
    "note": Column(("notes", "comment")),
}
# A header with one of these words speaks of a prior, whatever its cells hold.
_WORDS_OF_PRIORS = {
    *("estimate", "value", "low", "lower", "min", "high", "upper", "max", "se", "variance", "cv", "correlation"),
    *("distribution", "alpha", "beta", "mu", "sigma", "log", "transform", "fixed", "free", "multiplier"),
    *(keyword for forms in FORMS.values() for form in forms for keyword in form if keyword[1:]),
}


def read_parameter_table(source: Source, notes: list[Notice]) -> InputTable:
    """A table of priors, with its columns under their own names."""
    return _read_table(source, _COLUMNS, "parameters", notes)


def read_correlation_table(source: Source, notes: list[Notice]) -> InputTable:
    """A table of correlations, with its columns under their own names."""
    return _read_table(source, _CORRELATION_COLUMNS, "correlations", notes)


def _read_table(source: Source, columns: Mapping[str, Column], name: str, notes: list[Notice]) -> InputTable:
    """The table, with a note of each column that is read under another name, or not at all.

    A column that is not read is refused if it might change a result.
    """
    table = read_columns(source, columns, name)
    for role, header in table.synonyms.items():
        notes.append(note("parameters.column_renamed", header=header, role=role).at(table.location))
    if not table.ignored:
        return table
    absent = [column for column in columns if column not in table.columns]
    first = table.synonyms.get("name", "name")
    unread = read_table(source, required=[first], optional=table.ignored, numeric=[], name=name).rows
    faults = Faults()
    for header in table.ignored:
        filled = {row.where: row for row in unread if not is_missing(row.text(header))}
        beside = [row for row in table.rows if row.where in filled]
        if not beside or is_remark(header):
            continue
        if columns is _COLUMNS and "corr" in header.lower():
            faults.add(fault("parameters.correlations_elsewhere").at(table.location, column=header))
        elif columns is not _COLUMNS or _may_shape_priors(header, list(filled.values()), beside):
            refusal = fault("table.column_not_read", meant=column_meant(header, absent), absent=absent)
            faults.add(refusal.at(table.location, column=header))
    faults.raise_any()
    notes.append(note("table.columns_ignored", headers=table.ignored).at(table.location))
    return table


def _may_shape_priors(header: str, unread: list[Row], rows: list[Row]) -> bool:
    """Whether a column holds more than words, or whole numbers such as pages. Both lists are of its filled rows."""
    if _WORDS_OF_PRIORS.intersection(re.findall(r"[a-z]+", header.lower())):
        return True
    texts = [row.text(header) for row in unread]
    if all(text.lower() in (*ANSWERS, "x") for text in texts):
        return True
    for row, text in zip(unread, texts, strict=True):
        with suppress(PriorError):
            if text[1:] and parse(text)[0]:
                return True
        if not text.isdecimal() and not re.search(r"[^\W\deE]", text.replace("to", "")) and _has_figures(row, header):
            return True
    # Beside rows that have no spread of their own, whole numbers may be that spread.
    spreads = (row.text(column) for row in rows for column in ("low", "high", "range", "sd"))
    is_bracketed = any("(" in row.text("estimate") + row.text("distribution") for row in rows)
    return all(map(str.isdecimal, texts)) and all(map(is_missing, spreads)) and not is_bracketed

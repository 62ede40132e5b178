"""What the tables of programmes, services and regions have in common: names as people type them, and years."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from ...core.notices import Location, Notice, fault, note
from .. import ModelError, Table

type Row = Mapping[str, Any]

FIRST_YEAR = 2012
"""No what-if begins earlier: it is when PrEP was first licensed."""

_YEARS = re.compile(r"(\d{4})(?:\.0+)?(?:\s*(?:[-\u2010-\u2015\u2212]|to)\s*(\d{4}|\d{2}))?", re.IGNORECASE)


def read_rows[T](table: Table, read: Callable[[Row, Location], T]) -> list[T]:
    """What `read` makes of each row. Raises ModelError with the fault of every row that it refuses."""
    found = []
    faults: list[Notice] = []
    for where, row in table.rows.items():
        location = table.locations[where]
        try:
            found.append(read(row, location))
        except ModelError as error:
            faults += [each.at(location) for each in error.notices]
    if faults:
        raise ModelError(*faults)
    return found


def as_name(text: str) -> str:
    """Such as `women_15_plus` for "Women 15+"."""
    return re.sub(r"[\s_\-\u2013]+", "_", text.lower().replace("+", " plus")).strip("_")


def read_years(text: str, horizon: float) -> tuple[float, float]:
    """When some whole years begin and end. Both are included, so 2027-2029 ends as 2030 begins."""
    if not (found := _YEARS.fullmatch(text.strip())):
        raise ModelError(fault("programmes.not_years", text=text).at(column="years"))
    first = found[1]
    last = found[2] or first
    start = float(first)
    end = float(first[: -len(last)] + last) + 1
    if not FIRST_YEAR <= start < end <= horizon:
        raise ModelError(fault("programmes.bad_years", text=text, first=FIRST_YEAR, horizon=horizon).at(column="years"))
    return start, end


def period(start: float, end: float) -> Notice:
    """A phrase for the time from `start` until `end`."""
    return note("programmes.period", start=start, end=end)

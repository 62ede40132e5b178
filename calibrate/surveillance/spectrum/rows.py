"""Rows of `targets.csv` as plain mappings, while they are made and merged."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ....core.notices import Notice
from ..own_form import COLUMNS
from ..publishers import VIA_SPECTRUM
from .projection import Projection

if TYPE_CHECKING:
    import pandas

type Row = dict[str, Any]

PREGNANT_WOMEN = "pregnant_women"


@dataclass
class Rows:
    """Some rows, and what was assumed or left out in making them."""

    rows: list[Row] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)


def credit(origin: str, projection: Projection) -> str:
    """The `source` of a row: who measured it, and the file that passed it on."""
    return f"{origin}, {VIA_SPECTRUM} {projection.name}"


def is_from_spectrum(row: Row) -> bool:
    """Whether a row came from a Spectrum file, at once or by way of a table."""
    return VIA_SPECTRUM in (row.get("source") or "")


def figure(value: float) -> float:
    """A figure with no more digits than anyone measured."""
    return float(f"{value:.6g}")


def as_table(rows: Iterable[Row]) -> "pandas.DataFrame":
    """The rows, with their columns in the usual order."""
    import pandas

    table = pandas.DataFrame(list(rows))
    return table.reindex(columns=[*(name for name in COLUMNS if name in table), *table.columns.difference(COLUMNS)])

"""`correlations.csv`: from a table to correlations between priors, and back."""

from itertools import combinations

import pandas as pd

from ....core.errors import Faults, InputError
from ....priors.copula import Correlations
from ...runtime.errors import suggest
from ...tables import Row, Source
from .columns import Column, read_columns
from .names import Names

_COLUMNS = {
    "name": Column(("parameter", "parameter 1", "name 1", "first"), is_required=True),
    "other": Column(("parameter 2", "name 2", "second", "with"), is_required=True),
    "correlation": Column(("rho", "r", "corr", "cor"), is_required=True, is_numeric=True),
    "source": Column(("reference",)),
    "note": Column(("notes", "comment")),
}


def read_correlations(source: Source, names: Names, faults: Faults, notes: list[str]) -> Correlations:
    """By pairs of scalars and entries, each in the order of the names. A fault is recorded for each unsound row."""
    table = read_columns(source, _COLUMNS, "correlations", notes)
    order = {name: at for at, name in enumerate(names.supports)}
    found: dict[tuple[str, str], float] = {}
    for row in table.rows:
        with faults.caught(row.where):
            correlation = row.number("correlation")
            if correlation is not None and row.is_percent("correlation"):
                correlation /= 100
            pairs = _pairs(row, names)
            if not pairs and correlation == 1:  # A whole matrix, written as a list, has its diagonal.
                continue
            if correlation is None or row.is_below("correlation") or not -1 < correlation < 1:
                raise InputError(f"correlation is '{row.text('correlation')}', but must be above -1 and below 1.")
            if not pairs:
                raise InputError(f"'{row.text('name')}' is paired with itself. Name two parameters.")
            for first, second in (sorted(pair, key=order.__getitem__) for pair in pairs):
                if found.setdefault((first, second), correlation) != correlation:
                    raise InputError(f"{first} and {second} already have another correlation. Keep one of the rows.")
    return {pair: correlation for pair, correlation in found.items() if correlation}


def _pairs(row: Row, names: Names) -> list[tuple[str, str]]:
    """A vector is paired with another by their labels, and with itself as every two of its entries."""
    found = []
    for column in ("name", "other"):
        if (name := names.find(row.text(column))) is None:
            hint = suggest(row.text(column), [*names.vectors, *names.supports])
            raise InputError(f"the study has no parameter '{row.text(column)}'. {hint}")
        found.append(name)
    fewer, more = sorted(found, key=lambda name: len(names.entries(name)))
    if fewer == more:
        return list(combinations(names.entries(more), 2))
    return [(entry, other) for entry in names.entries(more) if (other := names.beside(entry, fewer)) != entry]


def correlations_as_table(correlations: Correlations) -> pd.DataFrame:
    rows = [(*pair, correlation) for pair, correlation in correlations.items()]
    return pd.DataFrame(rows, columns=["name", "other", "correlation"])

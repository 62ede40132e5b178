"""`correlations.csv`: from a table to the correlations between priors, and back."""

from itertools import combinations

import pandas as pd

from ...core.errors import Faults, InputError, did_you_mean
from ...core.notices import Notice, fault
from ...priors.prior_set import Correlations
from ..tables import Row, Source
from .parameter_columns import read_correlation_table
from .study_parameters import ParameterNames


def read_correlations(source: Source, names: ParameterNames, faults: Faults, notes: list[Notice]) -> Correlations:
    """The correlations by pairs of scalars and entries, each pair in the order of the names.

    A fault is recorded for each unsound row.
    """
    table = read_correlation_table(source, notes)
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
                refusal = fault("parameters.bad_correlation", text=row.text("correlation"))
                raise InputError(refusal.at(column="correlation"))
            if not pairs:
                raise InputError(fault("parameters.paired_with_itself", name=row.text("name")).at(column="other"))
            for pair in pairs:
                first, second = sorted(pair, key=order.__getitem__)
                if found.setdefault((first, second), correlation) != correlation:
                    raise InputError(fault("parameters.two_correlations", one=first, other=second))
    return {pair: correlation for pair, correlation in found.items() if correlation}


def correlations_as_table(correlations: Correlations) -> pd.DataFrame:
    """A table that reads back as these correlations."""
    rows = [(*pair, correlation) for pair, correlation in correlations.items()]
    return pd.DataFrame(rows, columns=["name", "other", "correlation"])


def _pairs(row: Row, names: ParameterNames) -> list[tuple[str, str]]:
    """The pairs that a row means. A vector pairs with another by their labels, and with itself in every way."""
    found = []
    for column in ("name", "other"):
        text = row.text(column)
        name = names.find(text)
        if name is None:
            suggestion = did_you_mean(text, [*names.vectors, *names.supports])
            raise InputError(fault("parameters.unknown_in_pair", name=text, suggestion=suggestion).at(column=column))
        found.append(name)
    fewer, more = sorted(found, key=lambda name: len(names.entries(name)))
    if fewer == more:
        return list(combinations(names.entries(more), 2))
    pairs = [(entry, names.beside(entry, fewer)) for entry in names.entries(more)]
    return [(entry, other) for entry, other in pairs if other != entry]

"""Holds a stored run's tables against its draws, from which most of their figures can be worked out again."""

from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import InputError
from ...core.notices import fault
from ...diagnostics.stored.posterior import entries_of, parameter_draws
from ...diagnostics.stored.stored_run import StoredRun
from ...diagnostics.stored.summary import mean_and_sd, median_and_interval, outcomes_table

_FIGURES = ["median", "low", "high", "mean", "sd"]

# A spreadsheet saves six digits or more, but only three of a figure that was written with an exponent.
_ROUNDING = 1e-5
_ROUNDING_WITH_EXPONENT = 5e-3
_WITHOUT_EXPONENT = (1e-4, 1e16)


def held_against_draws(run: StoredRun, name: str) -> pd.DataFrame:
    """One of the run's tables, with its rounded figures made exact. Raises InputError at the first that is wrong."""
    table = getattr(run, name).copy()
    expected = {"parameters": _of_parameters, "targets": _of_targets, "outcomes": _of_outcomes}[name](run)
    for column in expected.columns.intersection(table.columns):
        figures: Any = pd.to_numeric(table[column], errors="coerce")
        exact = expected[column].to_numpy(float)
        found = figures[expected.index]
        is_plain = (abs(exact) >= _WITHOUT_EXPONENT[0]) & (abs(exact) < _WITHOUT_EXPONENT[1])
        rounding = np.where(is_plain, _ROUNDING, _ROUNDING_WITH_EXPONENT)
        if not (agrees := np.isclose(found, exact, rounding, 0, equal_nan=True)).all():
            at = int(agrees.argmin())
            wrong = fault("run.figure_disagrees", found=found.iloc[at], exact=exact[at])
            raise InputError(wrong.at(row=expected.index[at] + 2, column=column))
        table[column] = expected[column].combine_first(figures)
    return table


# Each gives what the draws say of its table, by that table's rows and columns.


def _of_parameters(run: StoredRun) -> pd.DataFrame:
    entries = {entry for pair in run.draws["posterior"].to_dataset().items() for entry in entries_of(*pair)}
    names = run.parameters["name"]
    _need_same_rows(entries <= set(names) and names.is_unique)
    free = parameter_draws(run)
    rows = pd.Index(names).get_indexer(pd.Index(free))
    return _summary(np.stack([*free.values()], axis=-1)).set_axis(rows) if free else pd.DataFrame()


def _of_targets(run: StoredRun) -> pd.DataFrame:
    _need_same_rows(list(run.draws["fitted"].coords["target"].values) == list(run.targets["target"]))
    groups = {"fit_": "fitted", "prior_": "prior_fitted"}
    return pd.concat(
        [
            _summary(np.asarray(run.draws[group]["value"])).add_prefix(prefix)
            for prefix, group in groups.items()
            if group in run.draws.children
        ],
        axis=1,
    )


def _of_outcomes(run: StoredRun) -> pd.DataFrame:
    table = outcomes_table(run.draws)
    _need_same_rows(list(table["outcome"]) == list(run.outcomes["outcome"].astype(str)))
    # If a model has a dimension named mean or sd, that column holds labels.
    moments = [f"outcome_{name}" if f"outcome_{name}" in table else name for name in ("mean", "sd")]
    return table.filter(["median", "low", "high", "undefined", *moments])


def _summary(draws: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(np.vstack([median_and_interval(draws), mean_and_sd(draws)]).T, columns=pd.Index(_FIGURES))


def _need_same_rows(are_same: bool) -> None:
    if not are_same:
        raise InputError(fault("run.rows_disagree"))

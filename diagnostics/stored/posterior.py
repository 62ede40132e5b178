"""A run's draws as the analyses take them: parameters entry by entry, and headline outcomes."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from ...core.assumptions import says_assumed
from .stored_run import StoredRun
from .summary import name_of_cell, outcome_cells, results_in

# Below this many draws, histograms, correlations and reweighting show nothing but noise.
FEWEST_DRAWS = 50

EXTRA = "extra_log_likelihood"
"""The variable of the group `log_likelihood` that holds the model's own terms."""


@dataclass(frozen=True)
class Headline:
    """One cell of an outcome that leads the report. A chance has draws of 0 and 100, and its mean as `centre`.

    `shared` names the dimensions on which all of the outcome's several headline cells agree.
    """

    outcome: str
    label: str
    cell: dict[str, Any]
    shared: tuple[str, ...]
    unit: str
    chance: bool
    draws: np.ndarray
    centre: float
    low: float
    high: float
    undefined: float

    @property
    def key(self) -> tuple[str, str]:
        """Its outcome and cell, as tables name them."""
        return self.outcome, name_of_cell(self.cell)

    @property
    def summary(self) -> tuple[float, float, float]:
        return self.centre, self.low, self.high

    @property
    def scale(self) -> float:
        """What a move in `centre` is measured against: the width of the 95% interval, or 100 points of a chance."""
        return 100.0 if self.chance else self.high - self.low

    @property
    def varies(self) -> bool:
        if self.chance:
            return 0 < self.centre < 100
        return bool(np.isfinite(self.scale) and self.scale > 1e-9 * abs(self.centre))


def by_draw(array: xr.DataArray) -> np.ndarray:
    """The array's values, with its chains joined."""
    return array.values.reshape(array.shape[0] * array.shape[1], *array.shape[2:])


@dataclass(frozen=True)
class Posterior:
    """A run's draws with the chains joined, as the analyses take them: a row a draw."""

    run: StoredRun

    @cached_property
    def names(self) -> list[str]:
        """The free parameters, in the table's order."""
        return list(parameter_draws(self.run))

    def chains_of(self, group: str) -> np.ndarray:
        """The free parameters of a group, by chain, draw and parameter."""
        return np.stack(list(parameter_draws(self.run, group).values()), axis=-1)

    def array(self, group: str, variable: str) -> xr.DataArray:
        return self.run.draws[group].to_dataset()[variable]

    def has(self, group: str) -> bool:
        return group in self.run.draws.children

    @cached_property
    def values(self) -> np.ndarray:
        """The free parameters, by draw."""
        return self.chains_of("posterior").reshape(-1, len(self.names))

    @cached_property
    def extra_terms(self) -> np.ndarray:
        """The terms of the model's `extra_log_likelihood`, by draw. There are no columns if it has none."""
        if self.has("log_likelihood") and EXTRA in self.run.draws["log_likelihood"]:
            return by_draw(self.array("log_likelihood", EXTRA))
        return np.empty((len(self.values), 0))

    @cached_property
    def prior(self) -> np.ndarray:
        """The same as `values`, for draws of the prior."""
        return self.chains_of("prior").reshape(-1, len(self.names))

    @cached_property
    def priors(self) -> list[dict[str, Any]]:
        """`prior_rows`, in the order of `names`."""
        free = set(self.names)
        return [row for row in prior_rows(self.run) if row["name"] in free]

    @cached_property
    def effective(self) -> float:
        """The lowest effective sample size, which sets how much of a small finding may be noise."""
        return float(np.clip(self.run.record.ess_min or 1, 1, max(len(self.values), 1)))

    @cached_property
    def headlines(self) -> list[Headline]:
        """The cells of the outcomes that lead the report, in the model's order."""
        headlines = []
        for outcome in results_in(self.run.draws, "outcomes"):
            chosen = np.flatnonzero(outcome["headline"].values)
            if not chosen.size:
                continue
            cells = outcome_cells(outcome).to_dict("records")
            chance = bool(outcome.attrs["chance"])
            draws = by_draw(outcome).reshape(-1, len(cells))
            dims = [str(dim) for dim in outcome.dims[2:]]
            shared = [dim for dim in dims if len(chosen) > 1 and len({cells[at][dim] for at in chosen}) == 1]
            headlines += [
                Headline(
                    str(outcome.name),
                    outcome.attrs["label"],
                    {dim: cells[position][dim] for dim in dims},
                    tuple(shared),
                    "percent" if chance else outcome.attrs["unit"],
                    chance,
                    draws[:, position] * (100 if chance else 1),
                    *(cells[position][column] for column in ("median", "low", "high", "undefined")),
                )
                for position in chosen
            ]
        return headlines


def entries_of(name: object, variable: xr.DataArray | xr.Variable) -> list[str]:
    """The table's names for a stored parameter, with its last dimension running fastest."""
    return json.loads(variable.attrs["entries"]) if "entries" in variable.attrs else [str(name)]


def parameter_draws(run: StoredRun, group: str = "posterior") -> dict[str, np.ndarray]:
    """Each free parameter by chain and draw, in the table's order and under its name there: `contact[north]`."""
    node = run.draws[group]
    found = {}
    for name in node.data_vars:
        variable = node.variables[name]
        flat = variable.values.reshape(*variable.shape[:2], prod(variable.shape[2:]))
        found |= zip(entries_of(name, variable), np.moveaxis(flat, -1, 0), strict=True)
    table = run.parameters
    return {name: found[name] for name in table.loc[table["distribution"] != "fixed", "name"] if name in found}


def prior_rows(run: StoredRun) -> list[dict[str, Any]]:
    """The rows of the parameter table, with what kind of prior each has.

    `family` is the distribution without its arguments. A prior `is_pooled` if it depends on a free parameter outside
    its own vector, and `is_flat` if it is uniform between fixed limits.
    """
    rows = run.parameters.to_dict("records")
    parents = run.record.prior_parents
    free = {row["name"] for row in rows if row["distribution"] != "fixed"}
    correlated = {name for pair in run.record.prior_correlations for name in pair[:2]}

    def kind(row: Mapping[Any, Any]) -> dict[str, Any]:
        name = row["name"]
        family = row["distribution"].partition("(")[0]
        above = free.intersection(parents.get(name, ()))
        return {
            "family": family,
            "is_pooled": any(each.partition("[")[0] != name.partition("[")[0] for each in above),
            "is_correlated": name in correlated,
            "is_flat": family == "uniform" and not above,
        }

    return [{str(key): cell for key, cell in row.items()} | kind(row) for row in rows]


def are_independent(run: StoredRun) -> bool:
    """Whether no prior depends on, or is correlated with, another."""
    return not (run.record.prior_parents or run.record.prior_correlations)


def is_assumed(row: Mapping[Any, Any]) -> bool:
    """Whether a row of the parameter table rests on an assumption. A run with no such column goes by the source."""
    if row.get("assumed") in ("yes", "no"):
        return row["assumed"] == "yes"
    return says_assumed(row.get("source", ""))

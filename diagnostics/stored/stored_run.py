"""A stored run, as every diagnostic receives it. docs/reference/runs.md describes each part."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from .record import RunRecord
from .summary import outcomes_table

ENDS = ("median", "low", "high")
OFFICIAL_COLUMNS = ("year", "measure", "group", "official", "official_low", "official_high", *ENDS)

# Groups of `posterior.nc`.
INDICATORS = "indicators"
OFFICIAL = "official"
IF_OFFICIAL = "if_official"


@dataclass(frozen=True, repr=False, eq=False)
class StoredRun:
    """The contents of `posterior.nc`, of the three tables, and of `run.json`."""

    draws: xr.DataTree
    parameters: pd.DataFrame
    targets: pd.DataFrame
    outcomes: pd.DataFrame
    info: dict[str, Any]

    @cached_property
    def record(self) -> RunRecord:
        """What `info` holds, typed, and with notices in place of sentences."""
        return RunRecord.from_json(self.info)

    @property
    def converged(self) -> bool:
        """Whether the run passed the gate. If not, `record.failures` says why."""
        return self.record.converged

    @cached_property
    def indicators(self) -> pd.DataFrame | None:
        """`indicators.csv`, if the model gives any."""
        if INDICATORS not in self.draws.children:
            return None
        tables = []
        for node in sorted(self.draws[INDICATORS].children.values(), key=lambda node: node.attrs["order"]):
            arrays = node.variables
            groups, years = np.meshgrid(arrays["group"].values, arrays["year"].values, indexing="ij")
            figures = {end: arrays[end].values.ravel() for end in ENDS}
            tables.append(
                pd.DataFrame({"year": years.ravel(), "measure": node.name, "group": groups.ravel()} | figures)
            )
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def official(self) -> pd.DataFrame | None:
        """`official.csv`, if the study has official estimates."""
        return None if self.official_in_full is None else self.official_in_full.loc[:, list(OFFICIAL_COLUMNS)]

    @cached_property
    def official_in_full(self) -> pd.DataFrame | None:
        """The same, with each row's unit, its time in the model, and what its printed figure stands for."""
        if OFFICIAL not in self.draws.children:
            return None
        table = pd.DataFrame({name: column.values for name, column in self.draws[OFFICIAL].data_vars.items()})
        return table if (table["year"].to_numpy() % 1).any() else table.astype({"year": int})

    @cached_property
    def if_official(self) -> Self | None:
        """A few draws, with their outcomes and decisions, on the supposition that the official estimates are right."""
        if IF_OFFICIAL not in self.draws.children or not self.record.official:
            return None
        draws = self.draws.children[IF_OFFICIAL]
        # Its tables describe the priors and the targets, without what this run's own draws made of them.
        parameters = self.parameters.drop(columns=[*ENDS, "mean", "sd", "rhat", "ess_bulk", "ess_tail"])
        targets = self.targets.drop(columns=[column for column in self.targets if column.startswith("fit_")])
        record = self.record.changed(without=("official",), ess_min=self.record.official.ess)
        outcomes = outcomes_table(draws)
        return replace(
            self, draws=draws, parameters=parameters, targets=targets, outcomes=outcomes, info=record.to_json()
        )

"""A stored run, as every diagnostic receives it. docs/reference/runs.md describes each part."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from .record import RunRecord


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

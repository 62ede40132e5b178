"""A run's folder, and opening it. Nothing in it is ever executed."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from ...core.errors import Faults, InputError
from ...diagnostics.stored.parameters import entries_of
from ...diagnostics.stored.stored_run import StoredRun
from ...diagnostics.stored.summary import results_in
from ...diagnostics.text.csv_text import rearmed
from ..runtime.folders import Destination

FORMAT_VERSION = 2

_TEXT = [
    *("name", "measure", "group", "year", "date", "unit", "place", "survey"),
    *("source", "note", "description", "target", "likelihood"),
]
_COLUMNS = {
    "parameters": ("name", "median", "low", "high", "prior_low", "prior_high", "rhat", "ess_bulk", "distribution"),
    "targets": ("measure", "group", "year", "low", "high", "weight", "fit_median", "fit_low", "fit_high", "target"),
    "outcomes": ("outcome", "group", "median", "low", "high", "unit"),
}
_INFO = ("study", "title", "model", "method", "likelihood", "converged", "failures", "ess_min", "seconds", "seed")


@dataclass(frozen=True, repr=False, eq=False)
class Run(StoredRun):
    """A stored calibration: its `draws`, the tables `parameters`, `targets` and `outcomes`, its `info` and `path`."""

    path: Path

    def __repr__(self) -> str:
        verdict = "passed the gate" if self.converged else "NOT TRUSTED"
        return f"<Run of {self.info['study']} by {self.info['method']}, {verdict}, at {self.path}>"

    def _repr_html_(self) -> str:
        from ...diagnostics.pages.run_page import render_summary

        return render_summary(self)


def format_needed(draws: xr.DataTree) -> int:
    """Format 2 adds vectors. A run without any keeps to format 1, so that an older prepcal can open it."""
    return 2 if any("entries" in each.attrs for each in draws["posterior"].to_dataset().values()) else 1


def run_destination(out: str | Path, force: bool) -> Destination:
    return Destination(out, force, "run.json", owned=("exports", "job.json"))


def open_run(run: str | Path | Run) -> Run:
    """Read a run's folder. Raises InputError, naming each file that is missing or damaged."""
    if isinstance(run, Run):
        return run
    folder = Path(run).expanduser()
    if not any((folder / name).exists() for name in ("run.json", "posterior.nc")):
        what = "has no run.json, so it is not a run" if folder.is_dir() else "is not a folder"
        raise InputError(f"{run} {what}. Give the folder that --out named.")
    faults, parts = Faults(), {}
    readers: dict[str, tuple[str, Callable[[Path], Any]]] = {
        "info": ("run.json", _read_info),
        "draws": ("posterior.nc", _read_draws),
        **{name: (f"{name}.csv", _read_table) for name in _COLUMNS},
    }
    for part, (name, read) in readers.items():
        with faults.caught(str(folder / name)):
            try:
                parts[part] = read(folder / name)
            except InputError:
                raise
            except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
                state = f"is damaged ({error})" if (folder / name).exists() else "is missing"
                raise InputError(f"the file {state}. Restore it from a copy, or repeat the run.") from error
    faults.raise_any()
    opened = Run(**parts, path=folder)
    _check_agreement(opened)
    return opened


def _read_info(file: Path) -> dict[str, Any]:
    info = json.loads(file.read_text(encoding="utf-8-sig"))
    if info["format_version"] > FORMAT_VERSION:
        raise InputError(f"it has format {info['format_version']}, from a newer prepcal. Upgrade prepcal to open it.")
    if missing := [key for key in _INFO if key not in info]:
        raise ValueError(f"it lacks {', '.join(missing)}")
    return info


def _read_draws(file: Path) -> xr.DataTree:
    with xr.open_datatree(file, engine="h5netcdf") as draws:
        if missing := [group for group in ("posterior", "prior", "fitted") if group not in draws.children]:
            raise ValueError(f"it lacks the group {missing[0]}")
        if any(each.ndim > 2 and "entries" not in each.attrs for each in draws["posterior"].to_dataset().values()):
            raise ValueError("a vector lacks the names of its entries")
        return draws.load()


def _read_table(file: Path) -> pd.DataFrame:
    texts = dict.fromkeys(_TEXT, str)
    table = pd.read_csv(file, dtype=texts, keep_default_na=False, na_values=[""])  # pyright: ignore
    if missing := [column for column in _COLUMNS[file.stem] if column not in table]:
        raise ValueError(f"it lacks the column {missing[0]}")
    for column in table.columns:
        if column in _TEXT:
            table[column] = table[column].fillna("").map(rearmed)
        elif column.endswith(("median", "low", "high", "estimate", "weight", "fit_mean", "fit_sd")):
            table[column] = table[column].astype(float)
    return table.drop(columns="warning", errors="ignore")


def _check_agreement(run: Run) -> None:
    """A table that was cut short still parses, so each is held against the draws."""
    cells = sum(outcome["headline"].size for outcome in results_in(run.draws, "outcomes"))
    entries = {entry for pair in run.draws["posterior"].to_dataset().items() for entry in entries_of(*pair)}
    agrees = {
        "parameters.csv": entries <= set(run.parameters["name"]),
        "targets.csv": list(run.draws["fitted"].coords["target"].values) == list(run.targets["target"]),
        "outcomes.csv": cells == len(run.outcomes),
    }
    if damaged := [name for name, sound in agrees.items() if not sound]:
        raise InputError(*(f"{run.path / name}: its rows do not match posterior.nc. Restore it." for name in damaged))

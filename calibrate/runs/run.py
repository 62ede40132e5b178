"""A run's folder, and opening it. Nothing in it is ever executed."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from pydantic import ValidationError

from ...core.errors import Faults, InputError
from ...core.notices import Notice, fault, note
from ...diagnostics.stored.posterior import entries_of
from ...diagnostics.stored.record import RunRecord
from ...diagnostics.stored.stored_run import StoredRun
from ...diagnostics.stored.summary import results_in
from ...diagnostics.text.files import rearmed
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


@dataclass(frozen=True, repr=False, eq=False)
class Run(StoredRun):
    """A stored calibration, as `fit`, `lhs`, `update`, `scenario` and `open_run` return it.

    Attributes:
        draws: The draws, as an ArviZ DataTree with the groups `posterior`, `prior`, `fitted`, `outcomes` and others.
        parameters: A row for each parameter, with its median, 95% credible interval and convergence statistics.
        targets: A row for each target, as it was read, beside the model's value for it.
        outcomes: A row for each outcome, with its median and 95% credible interval.
        info: The contents of `run.json`: the verdict, the method and the provenance.
        record: The same with attributes for keys, and a `Notice` for each failure and note.
        converged: Whether the draws passed every check. If not, do not use the run's numbers.
        path: The run's folder.
    """

    path: Path

    def __repr__(self) -> str:
        verdict = "passed the gate" if self.converged else "NOT TRUSTED"
        return f"<Run of {self.record.study} by {self.record.method}, {verdict}, at {self.path}>"

    def _repr_html_(self) -> str:
        from ...diagnostics.pages.run_page import render_summary

        return render_summary(self)


def format_needed(draws: xr.DataTree) -> int:
    """Format 2 adds vectors. A run without any keeps to format 1, so that an older prepcal can open it."""
    return 2 if any("entries" in each.attrs for each in draws["posterior"].to_dataset().values()) else 1


def run_destination(out: str | Path, force: bool) -> Destination:
    """Where a run is to be written. Raises InputError at once if it may not be."""
    return Destination(out, force, "run.json", owned=("exports", "job.json"))


def open_run(run: str | Path | Run) -> Run:
    """Open a stored run. Nothing in its folder is executed.

    Args:
        run: The run's folder. A `Run` is returned as it is.

    Returns:
        The run, with its draws and tables in memory.

    Raises:
        InputError: Naming each file that is missing or damaged.

    Examples:
        >>> run = calibrate.open_run("run")
        >>> run.converged, run.record.method
        (True, 'nuts')
    """
    if isinstance(run, Run):
        return run
    folder = Path(run).expanduser()
    if not any((folder / name).exists() for name in ("run.json", "posterior.nc")):
        raise InputError(fault("run.not_a_run", is_folder=folder.is_dir()).at(run))
    faults = Faults()
    parts = {}
    readers: dict[str, tuple[str, Callable[[Path], Any]]] = {
        "info": ("run.json", _read_info),
        "draws": ("posterior.nc", _read_draws),
        **{name: (f"{name}.csv", _read_table) for name in _COLUMNS},
    }
    for part, (name, read) in readers.items():
        with faults.caught(folder / name):
            try:
                parts[part] = read(folder / name)
            except InputError:
                raise
            except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
                found = fault("run.damaged", error=error) if (folder / name).exists() else fault("run.missing")
                raise InputError(found) from error
    faults.raise_any()
    opened = Run(**parts, path=folder)
    _check_agreement(opened)
    return opened


def _read_info(file: Path) -> dict[str, Any]:
    info = json.loads(file.read_text(encoding="utf-8-sig"))
    if info["format_version"] > FORMAT_VERSION:
        raise InputError(fault("run.newer_format", format=info["format_version"]))
    try:
        RunRecord.from_json(info)
    except ValidationError as error:
        lacking = [each["loc"][0] for each in error.errors() if each["type"] == "missing" and len(each["loc"]) == 1]
        if lacking:
            raise _damaged(note("run.lacks_keys", keys=lacking)) from error
        raise _damaged(note("run.wrong_key", key=error.errors()[0]["loc"][0])) from error
    return info


def _damaged(how: Notice) -> InputError:
    return InputError(fault("run.damaged", error=how))


def _read_draws(file: Path) -> xr.DataTree:
    with xr.open_datatree(file, engine="h5netcdf") as draws:
        if missing := [group for group in ("posterior", "prior", "fitted") if group not in draws.children]:
            raise _damaged(note("run.lacks_group", group=missing[0]))
        if any(each.ndim > 2 and "entries" not in each.attrs for each in draws["posterior"].to_dataset().values()):
            raise _damaged(note("run.lacks_entries"))
        return draws.load()


def _read_table(file: Path) -> pd.DataFrame:
    texts = dict.fromkeys(_TEXT, str)
    table = pd.read_csv(file, dtype=texts, keep_default_na=False, na_values=[""])  # pyright: ignore
    if missing := [column for column in _COLUMNS[file.stem] if column not in table]:
        raise _damaged(note("run.lacks_column", name=missing[0]))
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
        raise InputError(*(fault("run.rows_disagree").at(run.path / name) for name in damaged))

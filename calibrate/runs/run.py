"""A run's folder, and opening it. Nothing in it is ever executed."""

import io
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from pydantic import ValidationError

from ...core.errors import Faults, InputError
from ...core.notices import Notice, fault, note, warning
from ...diagnostics.stored.record import RunRecord
from ...diagnostics.stored.stored_run import StoredRun
from ...diagnostics.text.files import rearmed
from ..runtime.folders import Destination
from ..runtime.nesting import parse_json
from ..runtime.own_files import digest
from ..runtime.progress import announce
from .agreement import held_against_draws
from .netcdf import read_netcdf

FORMAT_VERSION = 2

_TEXT = [
    *("name", "measure", "group", "year", "date", "unit", "place", "survey"),
    *("source", "note", "description", "target", "likelihood", "left_out_because"),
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
        indicators: The rows of `indicators.csv`, or None if the model gives none.
        official: The rows of `official.csv`, or None if the study has no official estimates.
        path: The run's folder.
    """

    path: Path

    @property
    def allocation(self) -> pd.DataFrame | None:
        """For a run of `allocate`, the rows of `allocation.csv`. None for any other."""
        return self.record.allocation.table() if self.record.allocation else None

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
        InputError: Naming each file that is missing or damaged, or whose figures are not those of the draws.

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
    info = _read(folder / "run.json", _read_info, faults)
    hashes = info.get("file_hashes", {}) if info else {}
    draws = _read(folder / "posterior.nc", partial(_read_draws, stored_hash=hashes.get("posterior.nc")), faults)
    tables = {name: _read(folder / f"{name}.csv", _read_table, faults) for name in _COLUMNS}
    faults.raise_any()
    opened = Run(draws=draws, info=info, path=folder, **tables)
    if opened.converged and not draws.attrs.get("converged", 1):
        raise InputError(fault("run.verdict_disagrees").at(folder / "run.json"))
    return _with_sound_tables(opened)


def _read(file: Path, read: Callable[[Path], Any], faults: Faults) -> Any:
    """What a file holds, or None if it has a fault."""
    with faults.caught(file):
        try:
            return read(file)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
            raise InputError(fault("run.damaged", error=error) if file.exists() else fault("run.missing")) from error


def _read_info(file: Path) -> dict[str, Any]:
    info = parse_json(file.read_bytes())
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


def _read_draws(file: Path, stored_hash: str | None) -> xr.DataTree:
    if stored_hash and digest(file.read_bytes()) != stored_hash:
        raise _damaged(note("run.other_draws"))
    draws = read_netcdf(file)
    if missing := [group for group in ("posterior", "prior", "fitted") if group not in draws.children]:
        raise _damaged(note("run.lacks_group", group=missing[0]))
    if any(each.ndim > 2 and "entries" not in each.attrs for each in draws["posterior"].to_dataset().values()):
        raise _damaged(note("run.lacks_entries"))
    return draws


def _read_table(file: Path) -> pd.DataFrame:
    """A table as we wrote it, or as a spreadsheet saved it again."""
    content = file.read_bytes()
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    marks = {"sep": ";", "decimal": ","} if re.match(r'"?\w+"?;', text) else {}
    how: dict[str, Any] = {"dtype": dict.fromkeys(_TEXT, str), "keep_default_na": False, "na_values": [""], **marks}
    table = pd.read_csv(io.StringIO(text, newline=""), **how)
    if missing := [column for column in _COLUMNS[file.stem] if column not in table]:
        raise _damaged(note("run.lacks_column", name=missing[0]))
    for column in table.columns:
        if column in _TEXT:
            table[column] = table[column].fillna("").map(rearmed)
        elif column.endswith(("median", "low", "high", "estimate", "weight", "fit_mean", "fit_sd")):
            table[column] = table[column].astype(float)
    return table.drop(columns="warning", errors="ignore")


def _with_sound_tables(run: Run) -> Run:
    """The run, once each table that no hash vouches for has been held against the draws.

    The draws cannot vouch for every column, so a table that has changed leaves a warning, which later runs inherit.
    """
    hashes = run.record.file_hashes
    faults = Faults()
    tables = {}
    changed = []
    for name in _COLUMNS:
        file = run.path / f"{name}.csv"
        if _is_as_written(file, hashes.get(file.name)):
            continue
        with faults.caught(file):
            tables[name] = held_against_draws(run, name)
        if file.name in hashes:
            changed.append(file.name)
    faults.raise_any()
    if not changed:
        return run
    notice = warning("run.tables_changed", names=changed)
    announce(notice)
    return replace(run, **tables, info=run.record.changed(notes=[*run.record.notes, notice]).to_json())


def _is_as_written(file: Path, stored_hash: str | None) -> bool:
    content = file.read_bytes()
    return stored_hash in (digest(content), digest(content.replace(b"\r\n", b"\n")))  # As Git on Windows leaves it.

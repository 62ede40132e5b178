"""A project's runs, from their records alone, so that a list of them needs no draws."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Literal

from .projects import Project, read_json, version_of
from .wording import refusal, say, term

type Kind = Literal["fit", "update", "lhs", "scenario", "allocation"]


@dataclass(frozen=True)
class RunEntry:
    """A run in a list. `key` is its address within its project, and `digest` changes if it is replaced."""

    key: str
    path: Path
    kind: Kind
    trusted: bool
    made: datetime
    digest: str
    seconds: float
    has_indicators: bool
    has_official: bool
    fits_official: bool

    @property
    def is_fit(self) -> bool:
        """Whether it is a fit of the project's own inputs, as they then were."""
        return self.kind in ("fit", "update")

    @property
    def title(self) -> str:
        """Such as "Fit 2". A run that was made in the terminal keeps its folder's name."""
        if numbered := re.fullmatch(rf"{self.kind}-(\d+)", self.key):
            return say("runs.numbered", kind=term("kinds", self.kind), number=numbered[1])
        return say("runs.named", kind=term("kinds", self.kind), name=self.key)


def runs_of(project: Project) -> list[RunEntry]:
    """Those in `runs/` or in the project's folder itself, the newest first."""
    found: dict[str, RunEntry] = {}
    for record in (*project.path.glob("runs/*/run.json"), *project.path.glob("*/run.json")):
        name = record.parent.name
        with suppress(OSError, ValueError, TypeError, AttributeError, OverflowError):  # A spoilt record is no run.
            status = record.stat()
            key = f"{name} (2)" if name in found else name
            if not name.startswith("."):
                found[key] = _entry(key, record, status.st_mtime_ns, status.st_size)
    return sorted(found.values(), key=lambda run: (run.made, _number_in(run.key)), reverse=True)


@lru_cache(maxsize=2000)
def _entry(key: str, record: Path, modified: int, _size: int) -> RunEntry:
    info = read_json(record)
    if "converged" not in info:
        raise ValueError(record)
    kind: Kind = "fit"
    if (record.parent / "allocation.csv").is_file():
        kind = "allocation"
    elif info.get("scenario"):
        kind = "scenario"
    elif info.get("method") == "lhs":
        kind = "lhs"
    elif info.get("update"):
        kind = "update"
    return RunEntry(
        key=key,
        path=record.parent,
        kind=kind,
        trusted=info["converged"] is True,
        made=datetime.fromtimestamp(modified / 1e9),
        digest=version_of([record]),
        seconds=float(sum(info.get("seconds", {}).values())),
        has_indicators=(record.parent / "indicators.csv").is_file(),
        has_official=(record.parent / "official.csv").is_file(),
        fits_official=bool((info.get("official") or {}).get("is_fitted")),
    )


def _number_in(key: str) -> int:
    found = re.search(r"-(\d{1,6})$", key)
    return int(found[1]) if found else 0


def latest_fit(runs: list[RunEntry]) -> RunEntry | None:
    return next((run for run in runs if run.is_fit), None)


def run_named(runs: list[RunEntry], key: str) -> RunEntry:
    for run in runs:
        if run.key == key:
            return run
    raise refusal("errors.no_run", status=404)


def next_run(project: Project, kind: Kind) -> Path:
    """Where a new run goes. One that was interrupted gets the same place again, and so finds its finished chains."""
    taken = [_number_in(entry.name) for entry in project.path.glob("runs/[!.]*")]
    return project.path / "runs" / f"{kind}-{max(taken, default=0) + 1}"


def exports_of(project: Project, run: RunEntry) -> Path:
    """Where a run's report is rebuilt and exported, since the run itself never changes."""
    return project.own / "exports" / run.digest


def report_of(project: Project, run: RunEntry) -> Path | None:
    """A run's report, if one was built on this machine. A zip's own pages are never unpacked."""
    pages = (exports_of(project, run) / "report.html", run.path / "report.html")
    return next((page for page in pages if page.is_file()), None)

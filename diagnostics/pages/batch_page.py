"""The table and the page for all the runs of a batch."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...core.names import plain_name, plain_unit
from ...core.words import counted, estimate, number
from ..render.blocks import MOST_ROWS, Cell, Section, Table
from ..render.page import Banner, render_page
from ..render.panels import BLUE, VERMILION
from ..render.strips import interval_strip, span_of
from ..stored.stored_run import ENDS

PASSED = "passed"
UNTRUSTED = "NOT TRUSTED"
FAILED = "FAILED"

_OF_A_HEADLINE = ("outcome", "cell", *ENDS, "unit")
_OF_A_FINISHED_RUN = ("ess_min", "rhat_max", "seconds")
_COLUMNS = ("method", "seed", "status", *_OF_A_HEADLINE, *_OF_A_FINISHED_RUN, "reason")


@dataclass(frozen=True)
class BatchRun:
    """How one run of a batch ended.

    Attributes:
        name: Its folder.
        labels: What tells it from the plan's other runs, besides `method` and `seed`.
        status: PASSED, UNTRUSTED or FAILED.
        reason: Why it did not pass.
        headlines: Each has an `outcome` and `cell`; their `label`, `words` and `unit`; and `median`, `low` and `high`.
    """

    name: str
    labels: Mapping[str, Any]
    method: str
    seed: int
    status: str
    reason: str = ""
    headlines: Sequence[Mapping[str, Any]] = field(default_factory=list)
    ess_min: float | None = None
    rhat_max: float | None = None
    seconds: float | None = None


def batch_table(runs: Sequence[BatchRun]) -> pd.DataFrame:
    """`batch.csv`: a row for each run and headline outcome, and one for a run that has none."""
    ours = ("run", *_COLUMNS)
    rows = []
    for run in runs:
        labels = {f"{key} (set)" if key in ours else key: value for key, value in run.labels.items()}
        about = {"run": run.name, "method": run.method, "seed": run.seed, "status": run.status, "reason": run.reason}
        if run.status != FAILED:
            about |= {key: getattr(run, key) for key in _OF_A_FINISHED_RUN}
        for headline in run.headlines or [{}]:
            rows.append(labels | about | {key: headline[key] for key in _OF_A_HEADLINE if key in headline})
    table = pd.DataFrame(rows)
    return table.reindex(columns=["run", *(key for key in table if key not in ours), *_COLUMNS])


def batch_verdict(runs: Sequence[BatchRun]) -> str:
    """How many runs passed, and how the others ended."""
    counts = Counter(run.status for run in runs)
    troubles = {UNTRUSTED: "failed the gate and cannot be trusted", FAILED: "stopped with an error"}
    rest = "".join(f"; {counts[status]} {words}" for status, words in troubles.items() if counts[status])
    return f"{counts[PASSED]} of {counted(len(runs), 'run')} passed{rest}."


def render_batch(title: str, runs: Sequence[BatchRun]) -> str:
    """`batch.html`: each run's verdict, with any trouble first, and then each headline outcome across the runs."""
    named = list(zip(_short_names(runs), runs, strict=True))
    verdicts = [
        {
            "Run": Cell(name, f"runs/{run.name}"),
            "Verdict": Cell(run.status, run.reason, run.status != PASSED),
            "Effective draws": number(run.ess_min),
            "Seconds": number(run.seconds),
        }
        for name, run in sorted(named, key=lambda pair: pair[1].status == PASSED)
    ]
    by_outcome = defaultdict(list)
    for name, run in named:
        for headline in run.headlines:
            label = f"{headline['label']} ({plain_unit(headline['unit'])})"
            figures = np.array([headline[figure] for figure in ENDS], dtype=float)
            by_outcome[label, headline["words"]].append((name, run, figures))
    outcomes = [_side_by_side(label, cell, found) for (label, cell), found in by_outcome.items()]
    sections = [
        Section("runs", "Verdicts", [Table("", "", verdicts[:MOST_ROWS], caption=_caption_if_cut(verdicts))]),
        Section("outcomes", "Headline outcomes", outcomes),
    ]
    banner = Banner(all(run.status == PASSED for run in runs), batch_verdict(runs), [])
    lead = "Medians with 95% intervals. Each run's folder has its own report."
    return render_page("base.html", title=title, lead=lead, verdict=banner, sections=sections)


def _short_names(runs: Sequence[BatchRun]) -> list[str]:
    """Each run by what varies among them, or by its folder if that does not tell them apart."""
    described = [{**run.labels, "method": run.method, "seed": run.seed} for run in runs]
    keys = dict.fromkeys(key for labels in described for key in labels)
    varying = [key for key in keys if len({str(labels.get(key)) for labels in described}) > 1]
    names = [
        ", ".join(f"{plain_name(key, {})} {labels[key]}" for key in varying if key in labels) or labels["study"]
        for labels in described
    ]
    return names if len(set(names)) == len(names) else [run.name for run in runs]


def _caption_if_cut(rows: Sequence[Any]) -> str:
    return f"The first {MOST_ROWS} of {len(rows)} runs; batch.csv has all." if len(rows) > MOST_ROWS else ""


def _side_by_side(title: str, cell: str, found: Sequence[tuple[str, BatchRun, np.ndarray]]) -> Table:
    shown = found[:MOST_ROWS]
    span = span_of(figure for _, _, figures in shown for figure in figures)
    rows = []
    for name, run, figures in shown:
        words = estimate(*figures.tolist(), effective=run.ess_min or 1)
        trusted = run.status == PASSED
        strip = interval_strip([(figures, BLUE if trusted else VERMILION)], words, span)
        rows.append({"Run": name, "Estimate": Cell(words, "" if trusted else UNTRUSTED, not trusted), "Drawn": strip})
    return Table("", title, rows, caption=f"{cell} {_caption_if_cut(found)}".strip())

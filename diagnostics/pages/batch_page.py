"""The table and the page for all the runs of a batch.

Each run is a mapping of `run`, `labels`, `method`, `seed`, `status`, `failures` and `headlines`, and if it finished,
`ess_min`, `rhat_max` and `seconds`.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...core.names import plain_name, plain_unit
from ...core.words import counted, estimate, number
from ..render.banner import Banner
from ..render.blocks import MOST_ROWS, Cell, Section, Table
from ..render.html import render_page
from ..render.panels import BLUE, VERMILION
from ..render.strips import interval_strip, span_of

PASSED, UNTRUSTED, FAILED = "passed", "NOT TRUSTED", "FAILED"

type Runs = Sequence[Mapping[str, Any]]

_FIGURES = ("median", "low", "high")
_COLUMNS = (
    "method",
    "seed",
    "status",
    "outcome",
    "cell",
    *_FIGURES,
    "unit",
    "ess_min",
    "rhat_max",
    "seconds",
    "reason",
)


def batch_table(runs: Runs) -> pd.DataFrame:
    """A row for each run and headline outcome, and one for a run that has none."""
    rows = [
        {f"{key} (set)" if key in (*_COLUMNS, "run") else key: value for key, value in run["labels"].items()}
        | {key: value for key, value in {**run, **headline}.items() if key in (*_COLUMNS, "run")}
        | {"reason": " ".join(run["failures"])}
        for run in runs
        for headline in run["headlines"] or [{}]
    ]
    table = pd.DataFrame(rows)
    return table.reindex(columns=["run", *(key for key in table if key not in (*_COLUMNS, "run")), *_COLUMNS])


def batch_verdict(runs: Runs) -> str:
    counts = Counter(run["status"] for run in runs)
    troubles = {UNTRUSTED: "failed the gate and cannot be trusted", FAILED: "stopped with an error"}
    rest = "".join(f"; {counts[status]} {words}" for status, words in troubles.items() if counts[status])
    return f"{counts[PASSED]} of {counted(len(runs), 'run')} passed{rest}."


def render_batch(title: str, runs: Runs) -> str:
    described = [{**run["labels"], "method": run["method"], "seed": run["seed"]} for run in runs]
    varying = [
        key for key in dict.fromkeys(k for d in described for k in d) if len({str(d.get(key)) for d in described}) > 1
    ]
    names = [
        ", ".join(f"{plain_name(key, {})} {d[key]}" for key in varying if key in d) or d["study"] for d in described
    ]
    names = names if len(set(names)) == len(names) else [run["run"] for run in runs]
    verdicts = [
        {
            "Run": Cell(name, f"runs/{run['run']}"),
            "Verdict": Cell(run["status"], " ".join(run["failures"]), run["status"] != PASSED),
            "Effective draws": number(run.get("ess_min")),
            "Seconds": number(run.get("seconds")),
        }
        for name, run in sorted(zip(names, runs, strict=True), key=lambda pair: pair[1]["status"] == PASSED)
    ]
    by_outcome = defaultdict(list)
    for name, run in zip(names, runs, strict=True):
        for headline in run["headlines"]:
            figures = np.array([headline[figure] for figure in _FIGURES], dtype=float)
            by_outcome[f"{headline['label']} ({plain_unit(headline['unit'])})", headline["words"]].append(
                (name, run, figures)
            )
    sections = [
        Section("runs", "Verdicts", [Table("", "", verdicts[:MOST_ROWS], caption=_cut(verdicts))]),
        Section(
            "outcomes",
            "Headline outcomes",
            [_side_by_side(label, cell, found) for (label, cell), found in by_outcome.items()],
        ),
    ]
    banner = Banner(all(run["status"] == PASSED for run in runs), batch_verdict(runs), [])
    lead = "Medians with 95% intervals. Each run's folder has its own report."
    return render_page("base.html", title=title, lead=lead, verdict=banner, sections=sections)


def _cut(rows: Sequence[Any]) -> str:
    return f"The first {MOST_ROWS} of {len(rows)} runs; batch.csv has all." if len(rows) > MOST_ROWS else ""


def _side_by_side(title: str, cell: str, found: Sequence[tuple[str, Mapping[str, Any], np.ndarray]]) -> Table:
    span, rows = span_of(figure for *_, figures in found[:MOST_ROWS] for figure in figures), []
    for name, run, figures in found[:MOST_ROWS]:
        words, trusted = estimate(*figures.tolist(), effective=run.get("ess_min") or 1), run["status"] == PASSED
        strip = interval_strip([(figures, BLUE if trusted else VERMILION)], words, span)
        rows.append({"Run": name, "Estimate": Cell(words, "" if trusted else UNTRUSTED, not trusted), "Drawn": strip})
    return Table("", title, rows, caption=f"{cell} {_cut(found)}".strip())

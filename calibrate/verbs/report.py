"""`report`: rebuilds a run's report from its folder alone, and writes its exports."""

from math import isfinite
from numbers import Real
from pathlib import Path

from ...core.errors import Faults
from ...diagnostics.decision.stored_decisions import decisions_in
from ...diagnostics.pages.run_page import report_files
from ...diagnostics.stored.pooled import FEWEST_DRAWS, Pooled
from ..runs.run import Run, open_run
from ..runtime.folders import update_folder

# What the report reads, beyond what opening a run checks.
_COLUMNS = {
    "parameters": ("prior_estimate", "ess_tail", "unit", "description", "source", "note"),
    "targets": (
        *("estimate", "level", "unit", "likelihood", "place", "source", "note", "reachable", "start", "end"),
        *("prior_median", "prior_low", "prior_high"),
    ),
}
_LIKELIHOOD_GROUPS = ("observed_data", "log_likelihood", "posterior_predictive", "prior_predictive")


def report(run: str | Path | Run, *, budget: float | None = None, willingness_to_pay: float | None = None) -> Path:
    """Rebuild `report.html`, write every figure and a workbook of every table into `exports/`, and return its path.

    For a model with a decision, `budget` adds its use with the greatest expected effect, and `willingness_to_pay`, for
    one unit of effect, is where options are judged and information is valued. Both are in the model's currency.
    """
    run, faults = open_run(run), Faults()
    _check_whole(run, faults)
    check_amounts(run, {"--budget": budget, "--willingness-to-pay": willingness_to_pay}, faults)
    if (exports := run.path / "exports").exists() and not exports.is_dir():
        faults.add(f"{exports} is a file, where the exports need a folder. Move it away.")
    faults.raise_any()
    update_folder(run.path, report_files(run, budget=budget, willingness_to_pay=willingness_to_pay))
    return run.path / "report.html"


def _check_whole(run: Run, faults: Faults) -> None:
    def damaged(file: str, lack: str) -> None:
        faults.add(f"{run.path / file}: the file is damaged (it lacks {lack}). Restore it, or repeat the run.")

    for table, columns in _COLUMNS.items():
        if missing := [column for column in columns if column not in getattr(run, table)]:
            damaged(f"{table}.csv", f"the column {missing[0]}")
    missing = [group for group in _LIKELIHOOD_GROUPS if group not in run.draws.children]
    if 0 < len(missing) < len(_LIKELIHOOD_GROUPS):
        damaged("posterior.nc", f"the group {missing[0]}")


def check_amounts(run: Run, amounts: dict[str, float | None], faults: Faults) -> None:
    decisions = list(decisions_in(Pooled(run)))
    for flag, amount in amounts.items():
        if amount is None:
            continue
        if not (isinstance(amount, Real) and isfinite(amount) and amount > 0):
            faults.add(f"{flag} got {amount!r}, but expects an amount of money above 0, such as 2000000.")
        elif not decisions:
            faults.add(f"{flag} needs options with costs and effects, and {run.info['model']} declares none. Drop it.")
        for decision in decisions:
            if (count := decision.defined.sum()) < FEWEST_DRAWS:
                faults.add(f"{flag} needs {FEWEST_DRAWS} draws of {decision.name}, and the run has {count}. Draw more.")

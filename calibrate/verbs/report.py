"""`report`: rebuilds a run's report from its folder alone, and writes its exports."""

from math import isfinite
from numbers import Real
from pathlib import Path

from ...core.errors import Faults
from ...core.notices import fault
from ...diagnostics.decision.advice import decisions_in
from ...diagnostics.pages.run_page import report_files
from ...diagnostics.stored.posterior import FEWEST_DRAWS, Posterior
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
    """Rebuild a run's `report.html`, and write a brief, every figure and a workbook of every table into `exports/`.

    Args:
        run: A run, or its folder.
        budget: For a model with a decision, a sum in its currency. The report adds the use of it that has the greatest
            expected effect.
        willingness_to_pay: The price of one unit of effect, at which options are judged and information is valued.

    Returns:
        The report's file.

    Examples:
        >>> calibrate.report("run").name
        'report.html'
    """
    run = open_run(run)
    faults = Faults()
    _check_whole(run, faults)
    check_amounts(run, faults, budget=budget, willingness_to_pay=willingness_to_pay)
    exports = run.path / "exports"
    if exports.exists() and not exports.is_dir():
        faults.add(fault("reporting.exports_is_a_file", path=exports))
    faults.raise_any()
    update_folder(run.path, report_files(run, budget=budget, willingness_to_pay=willingness_to_pay))
    return run.path / "report.html"


def _check_whole(run: Run, faults: Faults) -> None:
    for table, columns in _COLUMNS.items():
        if missing := [column for column in columns if column not in getattr(run, table)]:
            faults.add(fault("reporting.lacks_column").at(run.path / f"{table}.csv", column=missing[0]))
    missing = [
        group for group in _LIKELIHOOD_GROUPS if group not in run.draws.children or "estimate" not in run.draws[group]
    ]
    if 0 < len(missing) < len(_LIKELIHOOD_GROUPS):
        faults.add(fault("reporting.lacks_group", group=missing[0]).at(run.path / "posterior.nc"))


def check_amounts(run: Run, faults: Faults, **amounts: float | None) -> None:
    """Add a fault for each argument that is no amount of money, or that the run has no decision to use in."""
    decisions = list(decisions_in(Posterior(run)))
    for name, amount in amounts.items():
        if amount is None:
            continue
        if not (isinstance(amount, Real) and isfinite(amount) and amount > 0):
            faults.add(fault("reporting.not_an_amount", name=name, given=repr(amount)))
        elif not decisions:
            faults.add(fault("reporting.no_decision", name=name, model=run.record.model))
        for decision in decisions:
            draws = decision.defined.sum()
            if draws < FEWEST_DRAWS:
                faults.add(
                    fault(
                        "reporting.too_few_draws", name=name, needed=FEWEST_DRAWS, decision=decision.name, draws=draws
                    )
                )

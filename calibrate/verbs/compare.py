"""`compare`: sets runs of one model, or of the same targets, side by side."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ...core.errors import Faults, InputError
from ...core.notices import Notice, fault
from ...core.wording import sentences
from ...diagnostics.comparing.comparison import QuantityKey, comparison_table, cost_table, quantities_of
from ...diagnostics.comparing.verdict import bayes_factors, comparison_verdict, input_differences
from ...diagnostics.pages.comparison_page import render_comparison
from ...diagnostics.stored.names import Names
from ...diagnostics.stored.summary import quantity_name
from ...diagnostics.text.files import as_csv, as_json
from ..runs.run import Run, open_run
from ..runtime.folders import Destination


@dataclass(frozen=True)
class Comparison:
    """Runs side by side, each held against the first.

    Attributes:
        table: A row for each quantity and run.
        costs: A row for each run, with its time and effective draws.
        verdict: Whether the runs agree, and which was the cheaper, as sentences.
        differences: How their inputs differ, as sentences.
        agree: Whether no quantity differs by more than Monte Carlo error explains.
        trusted: Whether every run passed its checks.
        bayes_factors: For each run after the first, `log_bayes_factor` in its favour and its `error`, or `why_not`.
        notices: The verdict and the differences, as data.
    """

    table: pd.DataFrame
    costs: pd.DataFrame
    verdict: list[str]
    differences: list[str]
    agree: bool
    trusted: bool
    bayes_factors: list[dict[str, Any]] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)


def compare(runs: Sequence[str | Path | Run], out: str | Path, *, force: bool = False) -> Comparison:
    """Set runs side by side: whether they agree, how their inputs differ, and what each cost.

    Args:
        runs: Two or more runs, or their folders: of one model, or of the same targets. Each is held against the first.
        out: The folder for `comparison.html`, `comparison.csv` and `comparison.json`.
        force: Replace a comparison that `out` holds.

    Returns:
        The comparison. Look at `trusted`, and then at `agree`.

    Examples:
        >>> calibrate.compare(["run", "run"], "both").agree
        True
    """
    if isinstance(runs, str | os.PathLike | Run) or len(runs) < 2:
        raise InputError(fault("reporting.too_few_runs"))
    destination, *opened = Faults().all_of(
        lambda: Destination(out, force, "comparison.json"), *(partial(open_run, run) for run in runs)
    )
    named = dict(zip(_names([run.path for run in opened]), opened, strict=True))
    if not all(_model(run) == _model(opened[0]) or _surveyed(run) & _surveyed(opened[0]) for run in opened):
        raise InputError(fault("reporting.different_models", models={name: _model(run) for name, run in named.items()}))

    quantities = {name: quantities_of(run) for name, run in named.items()}
    table = comparison_table(named, quantities)
    costs = cost_table(named)
    leading = {key for found in quantities.values() for key, quantity in found.items() if quantity.headline}
    is_headline = [QuantityKey(*key) in leading for key in table[list(QuantityKey._fields)].to_numpy()]
    of_inputs = input_differences(named)
    of_results = comparison_verdict(named, table, costs, table.loc[is_headline], same_inputs=not of_inputs)
    names = Names.of(*opened)
    verdict = sentences(of_results, names)
    differences = sentences(of_inputs, names)
    for_page = [sentences(notices, names.for_pages()) for notices in (of_results, of_inputs)]
    factors = bayes_factors(named)
    agree = not table["differs"].to_numpy().any()
    trusted = all(run.converged for run in opened)
    summary = {"agree": agree, "trusted": trusted, "verdict": verdict, "differences": differences}
    destination.write(
        {
            "comparison.csv": as_csv(table.merge(costs.drop(columns="trusted"), on="run"), trusted=trusted),
            "comparison.html": render_comparison(named, quantities, table, costs, *for_page).encode(),
            "comparison.json": as_json(summary | {"costs": costs.to_dict("records"), "bayes_factors": factors}),
        }
    )
    return Comparison(table, costs, verdict, differences, agree, trusted, factors, [*of_results, *of_inputs])


def _model(run: Run) -> tuple[str, str]:
    return run.record.model, run.record.model_class


def _surveyed(run: Run) -> set[str]:
    return set(map(quantity_name, run.targets.to_dict("records")))


def _names(paths: Sequence[Path]) -> list[str]:
    """The shortest ends of the paths that tell them apart."""
    parts = [path.resolve().parts for path in paths]
    if len(set(parts)) < len(parts):
        return [f"{each[-1]} ({position})" for position, each in enumerate(parts, 1)]
    depth = next(n for n in range(1, max(map(len, parts)) + 1) if len({each[-n:] for each in parts}) == len(parts))
    return ["/".join(each[-depth:]) for each in parts]

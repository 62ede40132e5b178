"""`compare`: sets runs of one model, or of the same targets, side by side."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ...core.errors import Faults, InputError
from ...diagnostics.comparing.comparison import QuantityKey, comparison_table, cost_table, quantities_of
from ...diagnostics.comparing.evidence import bayes_factor_in_words, bayes_factors
from ...diagnostics.pages.comparison_page import render_comparison
from ...diagnostics.pages.comparison_words import input_differences, verdict_sentences
from ...diagnostics.stored.summary import quantity_name
from ...diagnostics.text.csv_text import as_csv
from ...diagnostics.text.json_text import as_json
from ..runs.run import Run, open_run
from ..runtime.folders import Destination


@dataclass(frozen=True)
class Comparison:
    """`table` has a row for each quantity and run, and `costs` one for each run. `differences` are in the inputs.

    `bayes_factors` has, for each run after the first, `log_bayes_factor` in its favour and its `error`, or `why_not`.
    """

    table: pd.DataFrame
    costs: pd.DataFrame
    verdict: list[str]
    differences: list[str]
    agree: bool
    trusted: bool
    bayes_factors: list[dict[str, Any]] = field(default_factory=list)


def compare(runs: Sequence[str | Path | Run], out: str | Path, *, force: bool = False) -> Comparison:
    """Hold each run against the first, and write `comparison.csv`, `.html` and `.json` to the folder `out`."""
    if isinstance(runs, str | os.PathLike | Run) or len(runs) < 2:
        raise InputError("a comparison needs two or more runs.")
    destination, *opened = Faults().all_of(
        lambda: Destination(out, force, "comparison.json"), *(lambda run=run: open_run(run) for run in runs)
    )
    records = dict(zip(_names([run.path for run in opened]), opened, strict=True))
    if not all(_model(run) == _model(opened[0]) or _surveyed(run) & _surveyed(opened[0]) for run in opened):
        models = "; ".join(
            f"{name} is of {run.info['model']} ({run.info['model_class']})" for name, run in records.items()
        )
        raise InputError(f"runs of different models cannot be compared unless they share targets: {models}.")

    quantities = {name: quantities_of(run) for name, run in records.items()}
    table, costs = comparison_table(records, quantities), cost_table(records)
    leading = {key for found in quantities.values() for key, quantity in found.items() if quantity.headline}
    headlines = table.loc[[QuantityKey(*key) in leading for key in table[list(QuantityKey._fields)].to_numpy()]]
    differences = input_differences(records)
    verdict = verdict_sentences(records, table, costs, headlines, same_inputs=not differences)
    factors = bayes_factors(records)
    verdict += map(bayes_factor_in_words, factors)
    agree, trusted = not table["differs"].to_numpy().any(), all(run.converged for run in opened)
    summary = {"agree": agree, "trusted": trusted, "verdict": verdict, "differences": differences}
    destination.write(
        {
            "comparison.csv": as_csv(table.merge(costs.drop(columns="trusted"), on="run"), trusted=trusted),
            "comparison.html": render_comparison(records, quantities, table, costs, verdict, differences).encode(),
            "comparison.json": as_json(summary | {"costs": costs.to_dict("records"), "bayes_factors": factors}),
        }
    )
    return Comparison(table, costs, verdict, differences, agree, trusted, factors)


def _model(run: Run) -> tuple[str, str]:
    return run.info["model"], run.info["model_class"]


def _surveyed(run: Run) -> set[str]:
    return set(map(quantity_name, run.targets.to_dict("records")))


def _names(paths: Sequence[Path]) -> list[str]:
    """The shortest ends of the paths that tell them apart."""
    parts = [path.resolve().parts for path in paths]
    if len(set(parts)) < len(parts):
        return [f"{each[-1]} ({position})" for position, each in enumerate(parts, 1)]
    depth = next(n for n in range(1, max(map(len, parts)) + 1) if len({each[-n:] for each in parts}) == len(parts))
    return ["/".join(each[-depth:]) for each in parts]

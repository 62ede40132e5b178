"""Tables, verdicts and notes, as commands print them."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ...core.words import interval_in_words, share_accepted, shown_unit
from ...diagnostics.render.banner import clouds_agree, run_banner
from ...diagnostics.stored.names import Names
from ..runs.run import Run
from .manual_command import TO_DO

if TYPE_CHECKING:
    from ..verbs.check import Check


_LOG_WIDTH = 160


def console() -> Console:
    found = Console(highlight=False, markup=False, emoji=False, soft_wrap=True)
    if not found.is_terminal:
        found.width = _LOG_WIDTH
    return found


def table_of(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    table = Table(*headers, box=None, pad_edge=False, show_header=any(headers))
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def show(parts: Iterable[Text | Table]) -> None:
    for part in parts:
        console().print(part, soft_wrap=isinstance(part, Text))


def lines(heading: str, sentences: Iterable[str], style: str = "") -> list[Text]:
    return [Text(f"{heading}: {sentence}", style) for sentence in sentences]


def targets_table(targets: pd.DataFrame, words: Names, prefix: str, effective: float, samples: float = np.inf) -> Table:
    """`prefix` is `prior` or `fit`."""

    def cells(target: Any) -> list[str]:
        factor, unit = shown_unit(target["unit"])
        survey = interval_in_words(target["estimate"], target["low"], target["high"], factor)
        middle, low, high = (target[f"{prefix}_{end}"] for end in ("median", "low", "high"))
        model = interval_in_words(middle, low, high, factor, effective)
        remarks = [*([] if target["weight"] else ["not fitted"]), *([] if target["reachable"] else ["OUT OF REACH"])]
        if "acceptance" in target and target["weight"]:
            remarks.append(f"window accepts {share_accepted(target['acceptance'], samples)}")
        return [words.target(target["target"]), survey, model, "; ".join([unit, *remarks])]

    return table_of(["Target", "Survey", f"{prefix.title()} (95%)", "Unit"], map(cells, targets.to_dict("records")))


def print_check(check: "Check") -> None:
    from ..inference.prior_draws import PRIOR_DRAWS  # It needs PyTensor, which `report` does without.

    study = check.study
    counts = f"{len(study.priors.free)} free parameters, {len(study.priors.fixed)} fixed, {len(study.targets)} targets"
    print(f"{study.name} is valid: {counts}.")
    show([Text(), targets_table(check.targets, study.words, "prior", PRIOR_DRAWS), Text()])
    show(lines("Note", map(study.words.reworded, study.notes)))
    show(lines("Warning", map(study.words.reworded, check.warnings), "yellow"))
    show([*[Text(TO_DO)] * bool(check.warnings), Text(check.advice)])


def verdict_of(run: Run) -> list[Text]:
    info = run.info
    if not run.converged:
        title = "NOT TRUSTED: this run failed its checks. It is saved and marked; do not use its numbers."
        return [Text(title, "bold red"), *lines("Failed", run_banner(run).sentences, "red")]
    if info["method"] == "lhs":
        return [Text(f"Passed: {info['accepted']:,} of {info['samples']:,} samples fit every window.", "bold green")]
    if info["method"] == "smc":
        passed = clouds_agree(info)
    elif info.get("pareto_k") is not None:
        passed = f"the weights are reliable (Pareto k {info['pareto_k']:.2f})"
    else:
        passed = f"the chains agree (R-hat at most {info['rhat_max']:.3f}), no divergences"
    return [Text(f"Converged: {passed}, at least {info['ess_min']:,.0f} effective draws.", "bold green")]


def print_verdict(run: Run) -> None:
    show([*verdict_of(run), *[Text(TO_DO)] * (not run.converged)])

"""Predictive checks, and each target's influence."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ....core.digits import quantile_errors, share_error
from ....core.words import counted, estimate, listed, rounded, shown_unit, supported
from ...criticism.leave_one_out import highest_reliable_k, leave_one_out, stored_refits
from ...criticism.predictive import predictive_table
from ...criticism.warnings import whole_fit_in_words
from ...criticism.whole_fit import POOR_FIT
from ...render.blocks import Block, Cell, Table, Text
from ...render.panels import BLUE, GREY, INK, LegendEntry
from .fit import survey_strip, target_cell
from .subject import Subject

_SURPRISING = 0.05
# The share of its degrees of freedom that is left to a model which could match anything, or a little more.
_FLEXIBLE = 0.25


def _targets_by_label(subject: Subject) -> dict[str, dict[Any, Any]]:
    return {row["target"]: row for row in subject.record.targets.to_dict("records")}


def _surprise(probability: float, draws: float) -> Cell:
    is_surprising, error = probability < _SURPRISING, 2 * share_error(probability / 2, draws)
    text = "under 0.01" if probability < 0.01 else f"{probability:.{1 if error > 0.01 and probability >= 0.1 else 2}f}"
    return Cell(text, "surprising" if is_surprising else "", is_surprising)


def windows_note(subject: Subject) -> Iterator[Block]:
    targets = subject.record.targets
    if windows := list(targets.loc[targets["likelihood"] == "window", "target"]):
        which = f"The checks below leave out {listed(windows)}"
        yield Text(
            f"{which if subject.has('log_likelihood') else 'There are no predictive checks and no leave-one-out'}: "
            "a window only accepts or rejects a draw. It has no distribution to simulate surveys from, and no "
            "likelihood to take out again.",
            "note",
        )


def whole_fit(subject: Subject) -> Iterator[Block]:
    info = subject.record.info
    if not (found := info.get("criticism")):
        return
    is_poor = info["fit_p_value"] < POOR_FIT
    sentences = [f"The surveys lie {'further' if is_poor else 'no further'} from the model than their errors explain"]
    sentences[0] += f": {whole_fit_in_words(info)}."
    if found["degrees_of_freedom"] < 1 + _FLEXIBLE * subject.array("observed_data", "estimate").size and not is_poor:
        sentences.append("The model could have matched a wide range of figures, so this test has little power.")
    for key, fault in (("patterns", "residuals that run with time or group"), ("prior_conflicts", "prior in conflict")):
        sentences += [] if found[key] else [f"We found no {fault}."]
    yield Text("The fit as a whole", "heading")
    yield Text(" ".join(sentences), "warning" if is_poor else "plain")


def predictive_checks(subject: Subject) -> Iterator[Block]:
    if not subject.has("posterior_predictive"):
        return
    table, targets = predictive_table(subject), _targets_by_label(subject)
    rows = []
    for check in table.to_dict("records"):
        target = targets[check["target"]]
        factor = shown_unit(target["unit"])[0]
        prior, posterior = (
            np.array([check[f"{stage}_{end}"] for end in ("median", "low", "high")]) for stage in ("prior", "posterior")
        )
        rows.append(
            {
                "Target": target_cell(subject, target),
                "Survey": rounded(factor * check["estimate"]),
                "Simulated after fitting": subject.estimate(posterior, factor),
                "Simulated surveys": survey_strip(subject, target | {"low": np.nan, "high": np.nan}, prior, posterior),
                "Tail probability, prior": _surprise(check["prior_tail_probability"], len(subject.prior)),
                "Tail probability, posterior": _surprise(check["posterior_tail_probability"], subject.effective),
            }
        )
    inside = int(np.count_nonzero(table["posterior_tail_probability"] >= _SURPRISING))
    caption = (
        "Surveys simulated from the model, with their sampling error. The 95% interval after fitting holds "
        f"{inside} of {counted(len(table), 'real survey')}. A tail probability is the chance of a survey as far out "
        "as the real one, on either side."
    )
    legend = [
        LegendEntry("Prior predictive", GREY, "dot"),
        LegendEntry("Survey", INK, "dot"),
        LegendEntry("Posterior predictive", BLUE, "dot"),
    ]
    table["unit"] = [targets[label]["unit"] for label in table["target"]]
    yield Table("predictive_checks", "Could the model have produced these surveys?", rows, table, caption, legend)


def influence(subject: Subject) -> Iterator[Block]:
    if not subject.has("log_likelihood"):
        return
    table, targets = leave_one_out(subject, subject.studied), _targets_by_label(subject)
    table = table.sort_values("shift", key=np.abs, ascending=False, kind="stable")
    rows = [_influence_row(subject, row, targets[row["target"]]) for row in table.to_dict("records")]
    limit = highest_reliable_k(len(subject.posterior))
    caption = (
        "The fit with each target left out in turn, by Pareto-smoothed importance sampling"
        f"{', or by fitting again where that is unreliable' if any(table['refitted']) else ''}. "
        "Moves are shares of the result's 95% interval, or points of a chance."
    )
    data = table.assign(
        headline=["" if pd.isna(at) else subject.headline_name(subject.studied[int(at)]) for at in table["headline"]],
        unit=[targets[label]["unit"] for label in table["target"]],
    )
    yield Table("leave_one_out", "Each target's influence", rows, data, caption)
    if unreliable := list(table.loc[~(table["reliable"] | table["refitted"]), "target"]):
        advice = "To see the fit without it, fit again with --refits, or set its weight to 0."
        if failed := stored_refits(subject, converged=False):
            reason = next(iter(failed.values()))["failures"][0]
            advice = f"A fit without {listed([*failed])} was tried, and failed. {reason}"
        yield Text(
            f"The figures for {listed(unreliable)} would be unreliable, and are withheld: Pareto k is above "
            f"{limit:.2f}, or the survey gives most of what is known of its quantity. Such a target is "
            f"influential: the others do not pin down what it measures, or they disagree with it. {advice}",
            "warning",
        )


def _influence_row(subject: Subject, row: dict[Any, Any], target: dict[Any, Any]) -> dict[str, str | Cell]:
    if row["refitted"]:
        return _refitted_row(subject, row, target)
    factor = shown_unit(target["unit"])[0]
    k = _pareto_k(row)
    without = surprise = moved = ""
    if row["reliable"]:
        fit = [factor * target[f"fit_{end}"] for end in ("median", "low", "high")]
        without = Cell(
            subject.supported(factor * row["median_without"], fit), f"{subject.supported(fit[0], fit)} with it"
        )
        surprise = _surprise(row["tail_probability"], subject.effective / 4)
    if np.isfinite(row["shift"]):
        headline = subject.studied[int(row["headline"])]
        before, after = (
            subject.supported(each, headline.summary) for each in (headline.centre, row["headline_without"])
        )
        move = f"From {before} to {after}"
        moved = Cell(f"{move}, a move of {subject.percent(abs(row['shift']))}", subject.headline_name(headline))
    return {
        "Target": target_cell(subject, target),
        "Pareto k": k if row["reliable"] else Cell(k, "unreliable", True),
        "Model without it": without,
        "Tail probability": surprise,
        "Main result that moves most": moved,
    }


def _pareto_k(row: dict[Any, Any]) -> str:
    return f"{row['pareto_k']:.2f}" if np.isfinite(row["pareto_k"]) else "undefined"


def _refitted_row(subject: Subject, row: dict[Any, Any], target: dict[Any, Any]) -> dict[str, str | Cell]:
    factor, effective = shown_unit(target["unit"])[0], stored_refits(subject)[row["target"]]["ess_min"]
    without = estimate(row["median_without"], row["low_without"], row["high_without"], factor, effective)
    fit, moved = subject.estimate((target[f"fit_{end}"] for end in ("median", "low", "high")), factor), ""
    if np.isfinite(row["shift"]):
        headline = subject.studied[int(row["headline"])]
        centre, low, high = (row[f"headline_{end}without"] for end in ("", "low_", "high_"))
        error = 100 * share_error(centre / 100, effective)
        error = error if headline.chance else quantile_errors(centre, low, high, effective)[0]
        size = supported(100 * abs(row["shift"]), 100 * error / headline.scale, 2)
        move = f"From {subject.estimate(headline.summary)} to {estimate(centre, low, high, effective=effective)}"
        moved = Cell(f"{move}, a move of {size}%", subject.headline_name(headline))
    return {
        "Target": target_cell(subject, target),
        "Pareto k": Cell(_pareto_k(row), "fitted again"),
        "Model without it": Cell(without, f"{fit} with it"),
        "Tail probability": _surprise(row["tail_probability"], effective),
        "Main result that moves most": moved,
    }

"""How the model meets its targets."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ....core.words import estimate, is_given, number, share_accepted, shown_unit
from ...render.blocks import Block, Cell, Table
from ...render.panels import BLUE, GREY, INK, LegendEntry
from ...render.strips import Strip, interval_strip, span_of
from ...stored.summary import as_judged, missed_targets
from .subject import Subject


def target_cell(subject: Subject, row: dict[Any, Any]) -> Cell:
    return Cell(subject.words.target(row["target"]), shown_unit(row["unit"])[1])


def survey_strip(subject: Subject, row: dict[Any, Any], prior: np.ndarray, posterior: np.ndarray) -> Strip:
    """The survey between the prior and the posterior. A prior far wider than both is cut off."""
    factor = shown_unit(row["unit"])[0]
    survey = np.array([row["estimate"], row["low"], row["high"]], dtype=float)
    survey, prior, posterior = factor * survey, factor * prior, factor * posterior
    low, high = span_of([*survey, *posterior])
    span = span_of([low, high, *np.clip(prior, low - 3 * (high - low), high + 3 * (high - low))])
    alt = f"Prior {subject.estimate(prior)}, survey {estimate(*survey)}, posterior {subject.estimate(posterior)}"
    return interval_strip([(prior, GREY), (survey, INK), (posterior, BLUE)], alt, span)


def targets_table(subject: Subject) -> Iterator[Block]:
    targets = subject.record.targets
    missed = set(missed_targets(targets)["target"])
    rows, samples = [], subject.record.info.get("samples", np.inf)
    for row, as_read in zip(as_judged(targets).to_dict("records"), targets["high"], strict=True):
        factor = shown_unit(row["unit"])[0]
        prior, fit = (np.array([row[f"{of}_{end}"] for end in ("median", "low", "high")]) for of in ("prior", "fit"))
        rows.append(
            {
                "Target": target_cell(subject, row),
                "Survey": Cell(
                    estimate(row["estimate"], row["low"], row["high"], factor), _how_fitted(row, as_read, samples)
                ),
                "Model": Cell(
                    subject.estimate(fit, factor),
                    "misses the survey" if row["target"] in missed else "",
                    row["target"] in missed,
                ),
                "Prior, survey and posterior": survey_strip(subject, row, prior, fit),
                "Source": Cell("", ". ".join(filter(None, (row[key] for key in ("place", "source", "note"))))),
            }
        )
    legend = [
        LegendEntry("Model, before fitting", GREY, "dot"),
        LegendEntry("Survey", INK, "dot"),
        LegendEntry("Model, fitted", BLUE, "dot"),
    ]
    caption = "The model's value for each target, as a median with its 95% interval. Each row has its own axis."
    yield Table("targets", "Each target", rows, targets, caption, legend, unfolded=20)


def _how_fitted(row: dict[Any, Any], high_as_read: float, samples: float) -> str:
    if not row["weight"]:
        return "shown, not fitted"
    remarks = ["a window"] if row["likelihood"] == "window" else []
    if np.isfinite(row.get("acceptance", np.nan)):
        remarks.append(f"accepts {share_accepted(row['acceptance'], samples)} of samples")
    if np.isfinite(row["high"]) and not np.isclose(row["high"], high_as_read, rtol=1e-9, atol=0):
        remarks.append("at the fitted dispersion" if is_given(row.get("dispersion")) else "with its whole error")
    remarks += ["shares an error with its survey"] if is_given(row.get("shared_sd")) else []
    if row["weight"] != 1:
        remarks.append(f"weight {number(row['weight'])}")
    if np.isfinite(row["level"]) and row["level"] != 0.95:
        remarks.append(f"{number(100 * row['level'])}% interval")
    return ", ".join(remarks)

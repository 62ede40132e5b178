"""What the headline outcomes depend on: the parameters, the priors and the likelihood."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ....core.words import counted, estimate, listed, percent
from ...criticism.sensitivity import CHANGES, SENSITIVE, power_scaling_table, range_table
from ...criticism.weighting import tamed
from ...decision.drivers import share_by_noise, variance_shares
from ...render.blocks import Block, Cell, Table, Text
from ...stored.pooled import Headline
from .subject import Subject

_PLACES = ("First", "Second", "Third")


def _names(subject: Subject) -> list[str]:
    return [subject.headline_name(headline) for headline in subject.studied]


def drivers(subject: Subject) -> Iterator[Block]:
    headlines = subject.varying
    if not headlines:
        return
    shares = variance_shares(subject.posterior, np.stack([tamed(headline) for headline in headlines], axis=1))
    rows = []
    for headline, column in zip(headlines, shares.T, strict=True):
        noise = max(0.01, share_by_noise(subject.effective * (1 - headline.undefined)))
        leading = [at for at in np.argsort(-column)[: len(_PLACES)] if column[at] > noise]
        cells: list[str | Cell] = [
            Cell(subject.percent(column[at]), subject.words.beside_name(subject.names[at])) for at in leading
        ]
        cells = [*(cells or ["None stands out from noise"]), "", ""]
        rows.append({"Main result": subject.headline_cell(headline), **dict(zip(_PLACES, cells, strict=False))})
    names = [subject.headline_name(headline) for headline in headlines]
    data = pd.DataFrame(
        {
            "headline": np.repeat(names, len(subject.names)),
            "parameter": subject.names * len(names),
            "share_of_variance": shares.T.ravel(),
        }
    )
    caption = (
        "The share of each result's variance that would go if one parameter were known exactly. Parameters are "
        "correlated, so the shares need not add up to 100%."
    )
    yield Table("drivers", "What drives the uncertainty", rows, data, caption, unfolded=10)


def power_scaling(subject: Subject) -> Iterator[Block]:
    if not subject.studied:
        return
    table = power_scaling_table(subject, subject.studied)
    uniform = sum(row["is_flat"] for row in subject.priors)
    title = "Sensitivity to the priors and the likelihood"
    remarks = []
    if uniform:
        remarks.append(
            f"Power-scaling cannot see a uniform prior ({uniform} of {counted(len(subject.priors), 'prior')} here), "
            "so it says nothing about those: the next table tests them."
        )
    if "window" in set(subject.record.targets["likelihood"]):
        remarks.append("Power-scaling cannot see a window, which is flat inside its limits.")
    if len(subject.varying) > len(subject.studied):
        remarks.append(f"The first {len(subject.studied)} of {len(subject.varying)} main results are tested.")
    if table.isna().to_numpy().all():
        yield Text(title, "heading")
        yield Text(" ".join(remarks) or "Power-scaling is undefined for these draws.")
        return
    headings = {"prior": "Priors that are not uniform" if uniform else "Priors", "likelihood": "Likelihood"}
    headings |= {"pooling": "Pooling"} if "pooling" in table else {}
    rows = [
        {
            "Main result": subject.headline_cell(headline),
            **{heading: f"{row[column]:.2f}" for column, heading in headings.items() if len(table[column].dropna())},
            "Reading": _reading(row, bool(uniform)),
        }
        for headline, row in zip(subject.studied, table.to_dict("records"), strict=True)
    ]
    caption = f"How fast each result moves when a density is raised to a power. From {SENSITIVE} it matters. "
    table.insert(0, "headline", np.array(_names(subject)))
    yield Table("power_scaling", title, rows, table, caption + " ".join(remarks), unfolded=10)


def _reading(row: dict[Any, Any], some_uniform: bool) -> str:
    names = {"prior": "priors", "pooling": "pooling", "likelihood": "data"}
    moved_by = [name for column, name in names.items() if row.get(column, 0) >= SENSITIVE]
    if moved_by:
        conflict = ", which may conflict" if {"priors", "data"} <= set(moved_by) else ""
        return f"Moves with the weight given to the {' and the '.join(moved_by)}{conflict}"
    return "Moves little here, but see its uniform priors" if some_uniform else "Moves little"


def uniform_ranges(subject: Subject) -> Iterator[Block]:
    table = range_table(subject, subject.studied)
    if table.empty:
        return
    rows = []
    for position, headline in enumerate(subject.studied):
        cases = table.loc[table["headline"] == position].to_dict("records")
        narrowed, lowered, raised = ([case for case in cases if case["change"] == change] for change in CHANGES)
        rows.append(
            {
                "Main result": subject.headline_cell(headline),
                "As fitted": subject.estimate(headline.summary, draws=headline.draws),
                "One range narrowed to its middle half": _narrowed_cell(subject, narrowed),
                "Weight shifted to one range's low end, or its high end": _shifted_cell(
                    subject, headline, lowered, raised
                ),
            }
        )
    caption = (
        "Each uniform prior is changed alone, by reweighting the draws, and the parameter that moves the result most "
        "is shown. Shifting weight makes the prior a triangle. Reweighting cannot show a wider range: for that, fit "
        f"again. Moves under about {percent(min(1, 1 / np.sqrt(subject.effective)))} of the interval may be noise."
    )
    data = table.assign(headline=np.array(_names(subject))[table["headline"]])
    yield Table("uniform_ranges", "Sensitivity to the uniform priors' ranges", rows, data, caption, unfolded=10)
    if untested := table.loc[table["centre"].isna(), "parameter"].unique().tolist():
        yield Text(
            f"Too few draws are left to test every change for: {listed([*map(subject.words.parameter, untested)])}.",
            "note",
        )


def _narrowed_cell(subject: Subject, cases: list[dict[Any, Any]]) -> Cell:
    if not (tested := [case for case in cases if not np.isnan(case["movement"])]):
        return Cell("too few draws")
    case = max(tested, key=lambda case: case["movement"])
    return Cell(
        estimate(case["centre"], case["low"], case["high"], effective=subject.effective / 2),
        subject.words.beside_name(case["parameter"]),
    )


def _shifted_cell(
    subject: Subject, headline: Headline, lowered: list[dict[Any, Any]], raised: list[dict[Any, Any]]
) -> Cell:
    pairs = [
        (low, high) for low, high in zip(lowered, raised, strict=True) if np.isfinite(low["shift"] - high["shift"])
    ]
    if not pairs:
        return Cell("too few draws")
    low, high = max(pairs, key=lambda pair: abs(pair[0]["shift"] - pair[1]["shift"]))
    apart = subject.percent(abs(low["shift"] - high["shift"])) + ("" if headline.chance else " of the interval")
    centres = (subject.supported(case["centre"], headline.summary) for case in (low, high))
    return Cell(" or ".join(centres), f"{subject.words.beside_name(low['parameter'])}; {apart} apart")

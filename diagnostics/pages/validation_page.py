"""The verdict and the page of a simulation-based calibration."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...core.words import counted, listed
from ..render import panels
from ..render.banner import Banner
from ..render.blocks import Block, Bullets, Cell, Section, Table, Text
from ..render.html import render_page
from ..render.strips import Mark, Strip
from ..sampling.sbc import FALSE_ALARM, GRID, LEVELS, RANKED_DRAWS, band_for, coverage_by_kind, ecdf_counts
from ..stored.names import Names

KINDS = {
    "parameter": "Parameters",
    "target": "Fitted targets",
    "outcome": "Headline outcomes",
    "likelihood": "Log likelihood",
}
_HOW_TO_READ = (
    "Each replicate draws a truth from the prior, simulates the study's surveys, fits them, and ranks the truth among "
    f"{RANKED_DRAWS} draws. Coverage is the share of replicates whose interval held the truth, with its Monte Carlo "
    "error. This tests the method, taking the model and priors as true: it cannot show that they are."
)
_HOW_TO_READ_RANKS = (
    "Each line is the ranks' cumulative share, less what equal chances give. It should stay inside the band, which "
    f"allows a {FALSE_ALARM:.0%} chance of any false alarm on the page. High and then low means intervals that are too "
    "narrow; low and then high, too wide; an arch or a bowl, estimates that are too high or too low."
)


def miscalibration(table: pd.DataFrame, words: Names) -> list[str]:
    """A sentence that names the quantities which left the band, if any did."""
    failed = table.loc[~table["calibrated"].astype(bool)]
    if failed.empty:
        return []
    names = listed(list(dict.fromkeys(map(words.quantity, failed["kind"], failed["name"]))), 6)
    sentences = [f"The ranks are not uniform for {len(failed)} of {len(table)} quantities: {names}."]
    if set(failed["kind"]) == {"likelihood"}:
        sentences.append("Only the log likelihood fails, as it does when a fit learns too little from the data.")
    else:
        sentences.append(f"Their 95% intervals held the truth in {failed['coverage_95'].mean():.0f}% of replicates.")
    return sentences


def coverage_sentences(ranks: pd.DataFrame, lhs_ranks: pd.DataFrame) -> Iterator[str]:
    lhs = coverage_by_kind(lhs_ranks)
    for kind, ours in coverage_by_kind(ranks).items():
        beside = (
            f"; by LHS filtering, {' and '.join(_figure(lhs[kind], level) for level in LEVELS)}" if kind in lhs else ""
        )
        yield f"{KINDS[kind]}: 50% and 95% intervals cover {' and '.join(_figure(ours, n) for n in LEVELS)}{beside}."


def render_validation(
    title: str,
    words: Names,
    banner: Banner,
    table: pd.DataFrame,
    ranks: pd.DataFrame,
    lhs_ranks: pd.DataFrame,
    notes: Sequence[str],
) -> str:
    lhs = coverage_by_kind(lhs_ranks)
    overall = [
        {"Quantities": KINDS[kind], **_coverage_cells(ours, lhs.get(kind, {}))}
        for kind, ours in coverage_by_kind(ranks).items()
    ]
    blocks: list[Block] = [Text(_HOW_TO_READ, "note"), Table("coverage", "", overall), Bullets("Notes", notes)]
    details: list[Block] = [Text(_HOW_TO_READ_RANKS, "note")]
    legend = [panels.LegendEntry("Ranks", panels.BLUE), panels.LegendEntry("Allowed", panels.PALE, "band")]
    for kind, heading in KINDS.items():
        chosen = table.loc[table["kind"] == kind].sort_values("calibrated", kind="stable").to_dict("records")
        details.append(
            Table(f"ranks_{kind}", heading, [_row(words, row, ranks) for row in chosen], legend=legend, unfolded=12)
        )
    sections = [Section("coverage", "Coverage", blocks), Section("ranks", "Ranks, by quantity", details)]
    return render_page(
        "base.html", title="Do the intervals mean what they say?", lead=title, verdict=banner, sections=sections
    )


def _figure(found: Mapping[Any, Any], level: int) -> str:
    coverage = found.get(f"coverage_{level}", np.nan)
    return "too few fits" if np.isnan(coverage) else f"{coverage:.1f}% ± {found[f'coverage_{level}_mc_error']:.1f}"


def _coverage_cells(ours: Mapping[Any, Any], lhs: Mapping[Any, Any]) -> dict[str, Cell]:
    return {f"{level}% intervals cover": Cell(_figure(ours, level), f"LHS: {_figure(lhs, level)}") for level in LEVELS}


def _row(words: Names, row: dict[Any, Any], ranks: pd.DataFrame) -> dict[str, Any]:
    lhs = {name.removeprefix("lhs_"): figure for name, figure in row.items() if name.startswith("lhs_")}
    counts = ecdf_counts(ranks[row["kind"], row["name"], row["cell"]].to_numpy())
    low, high, found = (np.r_[0, each / len(ranks) - GRID, 0] for each in (*band_for(ranks), counts))
    x, height = np.r_[0, GRID, 1], 2 * np.abs([low, high, found]).max()
    shapes = [
        Mark("area", np.r_[x, x[::-1]], 0.5 + np.r_[low, high[::-1]] / height, panels.PALE),
        Mark("line", x, 0.5 + found / height, panels.BLUE if row["calibrated"] else panels.VERMILION),
    ]
    verdict = "stays inside" if row["calibrated"] else "leaves"
    alt = f"The ECDF of {counted(len(ranks), 'rank')} {verdict} its band"
    name = {"parameter": words.beside_name, "target": words.target}.get(row["kind"], words.outcome)(row["name"])
    return {
        "Quantity": Cell(
            name,
            f"{words.cell(row['name'], row['cell'])} {'' if row['calibrated'] else 'FAILS'}",
            not row["calibrated"],
        ),
        **_coverage_cells(row, lhs),
        "Rank ECDF minus uniform": Strip(shapes, alt, ("low rank", "high rank"), 56),
    }

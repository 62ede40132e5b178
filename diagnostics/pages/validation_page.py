"""The verdict and the page of a simulation-based calibration."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...core.names import capital
from ...core.wording import sentence
from ...core.words import counted
from ..render import panels
from ..render.blocks import Block, Bullets, Cell, Section, Table, Text
from ..render.page import Banner, render_page
from ..render.strips import Mark, Strip
from ..sampling.sbc import FALSE_ALARM, GRID, LEVELS, RANKED_DRAWS, band_for, coverage_by_kind, ecdf_counts
from ..stored.names import Names
from .run_page.meanings import TITLE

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


def validation_banner(failures: Sequence[str], quantities: int, replicates: int) -> Banner:
    """The verdict, with the sentences of its failures, if there are any."""
    if failures:
        return Banner(False, "NOT CALIBRATED: do not trust this study's intervals.", failures)
    detail = f"All {quantities} quantities have uniform ranks, over {replicates} replicates."
    return Banner(True, "The intervals are calibrated.", [detail])


def coverage_sentences(ranks: pd.DataFrame, lhs_ranks: pd.DataFrame) -> Iterator[str]:
    """For each kind of quantity, how often its intervals held the truth."""

    def both_levels(coverage: Mapping[Any, Any]) -> str:
        return " and ".join(_figure(coverage, level) for level in LEVELS)

    lhs = coverage_by_kind(lhs_ranks)
    for kind, ours in coverage_by_kind(ranks).items():
        beside = f"; by LHS filtering, {both_levels(lhs[kind])}" if kind in lhs else ""
        yield f"{KINDS[kind]}: 50% and 95% intervals cover {both_levels(ours)}{beside}."


def render_validation(
    title: str,
    names: Names,
    banner: Banner,
    table: pd.DataFrame,
    ranks: pd.DataFrame,
    lhs_ranks: pd.DataFrame,
    notes: Sequence[str],
) -> str:
    """`validation.html`."""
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
            Table(f"ranks_{kind}", heading, [_row(names, row, ranks) for row in chosen], legend=legend, unfolded=12)
        )
    meanings = [
        {"Name": names.plain(label), "What it is": capital(sentence(meaning, names))}
        for label, meaning in names.meanings().items()
    ]
    details.append(Table("meanings", TITLE, meanings))
    sections = [Section("coverage", "Coverage", blocks), Section("ranks", "Ranks, by quantity", details)]
    return render_page(
        "base.html", title="Do the intervals mean what they say?", lead=title, verdict=banner, sections=sections
    )


def _figure(found: Mapping[Any, Any], level: int) -> str:
    coverage = found.get(f"coverage_{level}", np.nan)
    return "too few fits" if np.isnan(coverage) else f"{coverage:.1f}% ± {found[f'coverage_{level}_mc_error']:.1f}"


def _coverage_cells(ours: Mapping[Any, Any], lhs: Mapping[Any, Any]) -> dict[str, Cell]:
    return {f"{level}% intervals cover": Cell(_figure(ours, level), f"LHS: {_figure(lhs, level)}") for level in LEVELS}


def _row(names: Names, row: dict[Any, Any], ranks: pd.DataFrame) -> dict[str, Any]:
    lhs = {name.removeprefix("lhs_"): figure for name, figure in row.items() if name.startswith("lhs_")}
    name_of = {"parameter": names.parameter, "target": names.target}.get(row["kind"], names.outcome)
    fails = not row["calibrated"]
    detail = f"{names.cell(row['name'], row['cell'])} {'FAILS' if fails else ''}"
    return {
        "Quantity": Cell(name_of(row["name"]), detail, fails),
        **_coverage_cells(row, lhs),
        "Rank ECDF minus uniform": _ecdf_strip(row, ranks),
    }


def _ecdf_strip(row: dict[Any, Any], ranks: pd.DataFrame) -> Strip:
    """The ranks' cumulative share less the uniform's, in the band that it should keep to."""

    def excess(counts: np.ndarray) -> np.ndarray:
        return np.r_[0, counts / len(ranks) - GRID, 0]

    low, high = map(excess, band_for(ranks))
    found = excess(ecdf_counts(ranks[row["kind"], row["name"], row["cell"]].to_numpy()))
    x = np.r_[0, GRID, 1]
    height = 2 * np.abs([low, high, found]).max()
    shapes = [
        Mark("area", np.r_[x, x[::-1]], 0.5 + np.r_[low, high[::-1]] / height, panels.PALE),
        Mark("line", x, 0.5 + found / height, panels.BLUE if row["calibrated"] else panels.VERMILION),
    ]
    verdict = "stays inside" if row["calibrated"] else "leaves"
    alt = f"The ECDF of {counted(len(ranks), 'rank')} {verdict} its band"
    return Strip(shapes, alt, ("low rank", "high rank"), 56)

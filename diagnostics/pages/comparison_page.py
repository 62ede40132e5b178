"""The page that sets runs side by side."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from ...core.names import plain_unit
from ...core.words import METHOD_NAMES, estimate, number, shown_unit, with_error
from ..comparing.comparison import FALSE_ALARM, STATISTICS, Quantity, QuantityKey
from ..render import panels
from ..render.banner import Banner
from ..render.blocks import Block, Bullets, Cell, Section, Table, Text
from ..render.html import render_page
from ..render.strips import histogram_strip, span_of
from ..stored.names import Names
from ..stored.stored_run import StoredRun
from .run_page.subject import described_parameter

_MOST_ROWS = 100
_COLOURS = (panels.SKY, panels.VERMILION, panels.INK, panels.GREEN, panels.PURPLE, panels.ORANGE)
_HOW_TO_READ = (
    "Figures are medians with 95% intervals. Each difference is from the first run, with its Monte Carlo error: the "
    "noise that comes from having only so many draws. A quantity is marked when its median or an end of its interval "
    f"differs by more than such noise, by a test that allows a {FALSE_ALARM:.0%} chance of any false alarm on the page."
)


def render_comparison(
    records: Mapping[str, StoredRun],
    quantities: Mapping[str, Mapping[QuantityKey, Quantity]],
    table: pd.DataFrame,
    costs: pd.DataFrame,
    verdict: Sequence[str],
    differences: Sequence[str],
) -> str:
    trusted, words = all(record.converged for record in records.values()), Names.of(*records.values())
    title = "The runs differ." if table["differs"].to_numpy().any() else "The runs agree."
    rows = {(QuantityKey(row["kind"], row["name"], row["cell"]), row["run"]): row for row in table.to_dict("records")}
    shown = {name: f"{name}{'' if record.converged else ' (NOT TRUSTED)'}" for name, record in records.items()}
    effective = {name: record.info["ess_min"] or 1 for name, record in records.items()}
    everything = {key: quantity for found in quantities.values() for key, quantity in found.items()}

    def side_by_side(name: str, heading: str, keys: list[QuantityKey]) -> Table:
        # Headlines and differences come first, so that they survive the cut.
        keys.sort(
            key=lambda key: (
                not everything[key].headline,
                not any(rows.get((key, run), {}).get("differs") for run in records),
            )
        )
        caption = f"The first {_MOST_ROWS} of {len(keys)}; comparison.csv has all." if len(keys) > _MOST_ROWS else ""
        legend = [
            panels.LegendEntry(text, _colour(at), "line" if at else "band") for at, text in enumerate(shown.values())
        ]
        listing = [_row(words, key, shown, rows, quantities, effective) for key in keys[:_MOST_ROWS]]
        return Table(name, heading, listing, None, caption, legend, 8)

    def of_kind(kind: str) -> list[QuantityKey]:
        return [key for key in everything if key.kind == kind]

    outcomes: list[Block] = [Text(_HOW_TO_READ, "note")]
    for name, keys in groupby(of_kind("outcome"), key=lambda key: key.name):
        cells = list(keys)
        outcomes.append(side_by_side(f"outcome_{name}", everything[cells[0]].label, cells))
    inputs = Bullets("What differs in the inputs", differences or ["The options, priors and targets are the same."])
    sections = [
        Section("runs", "The runs", [_costs(costs, shown), inputs]),
        Section("outcomes", "Outcomes", outcomes),
        Section(
            "targets", "Targets", [side_by_side("target_table", "The model's value for each target", of_kind("target"))]
        ),
        Section("parameters", "Parameters", [side_by_side("parameter_table", "Free parameters", of_kind("parameter"))]),
    ]
    banner = Banner(trusted, title if trusted else "NOT TRUSTED: a run failed its checks.", verdict)
    lead = next(iter(records.values())).info["title"]
    return render_page("base.html", title="Comparison of runs", lead=lead, verdict=banner, sections=sections)


def _colour(position: int) -> str:
    return _COLOURS[position % len(_COLOURS)]


def _gap(difference: float, error: float) -> str:
    return f"{'+' * (difference > 0)}{with_error(difference, error)}"


def _heading(words: Names, key: QuantityKey, unit: str) -> Cell:
    if key.kind == "parameter":
        return described_parameter(words, key.name, unit)
    return Cell(words.target(key.name) if key.kind == "target" else words.cell(key.name, key.cell) or "Overall", unit)


def _row(
    words: Names,
    key: QuantityKey,
    shown: Mapping[str, str],
    rows: Mapping[tuple[QuantityKey, str], Any],
    quantities: Mapping[str, Mapping[QuantityKey, Quantity]],
    effective: Mapping[str, float],
) -> dict[str, Any]:
    present = {run: found[key] for run, found in quantities.items() if key in found}
    unit = next(iter(present.values())).unit
    factor, unit = shown_unit(unit) if key.kind == "target" else (1, plain_unit(unit))
    cells: dict[str, Any] = {"Quantity": _heading(words, key, unit)}
    for run, heading in shown.items():
        row = rows.get((key, run))
        if row is None:
            cells[f"Run {heading}"] = "not estimated"
            continue
        gaps = [
            f"{statistic} {_gap(factor * row[f'{statistic}_difference'], factor * row[f'{statistic}_mc_error'])}"
            for statistic in STATISTICS
            if np.isfinite(row[f"{statistic}_difference"])
        ]
        detail = ("Differs: " if row["differs"] else "") + ", ".join(gaps)
        figures = estimate(row["median"], row["low"], row["high"], factor, effective[run])
        cells[f"Run {heading}"] = Cell(figures, detail, row["differs"])
    samples = [(factor * q.draws[np.isfinite(q.draws)], _colour(list(shown).index(run))) for run, q in present.items()]
    samples = [(draws, colour) for draws, colour in samples if len(draws) and not next(iter(present.values())).chance]
    span = span_of(end for draws, _ in samples for end in np.quantile(draws, (0.002, 0.998)))
    cells["Densities"] = histogram_strip(samples, "Each run's density", span) if samples else ""
    return cells


def _costs(costs: pd.DataFrame, shown: Mapping[str, str]) -> Table:
    rows = [
        {
            "Run": Cell(
                shown[row["run"]], f"{METHOD_NAMES.get(row['method'], row['method'])}, {row['likelihood']} likelihood"
            ),
            "Effective draws": f"{row['effective_draws']:,.0f}",
            "Seconds": Cell(number(row["seconds"]), f"{number(row['seconds_with_compiling'])} with compiling"),
            "Effective draws a second": Cell(
                number(row["effective_per_second"]),
                f"{number(row['effective_per_second_with_compiling'])} with compiling",
            ),
            "Effective draws per 1,000 evaluations": Cell(
                number(1000 * row["effective_per_evaluation"]), f"of {row['evaluations']:,}"
            ),
        }
        for row in costs.to_dict("records")
    ]
    caption = (
        "Effective draws are the least over parameters and targets; for LHS, the samples that fit. An evaluation by "
        "NUTS includes a gradient. Compiling is what each run met: it is long only the first time on a machine."
    )
    return Table("costs", "What each run cost", rows, costs, caption)

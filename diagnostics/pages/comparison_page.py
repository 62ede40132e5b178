"""The page that sets runs side by side."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle, groupby
from typing import Any

import numpy as np
import pandas as pd

from ...core.names import plain_unit
from ...core.words import METHOD_NAMES, estimate, number, shown_unit, with_error
from ..comparing.comparison import FALSE_ALARM, Quantity, QuantityKey
from ..render import panels
from ..render.blocks import Block, Bullets, Cell, Section, Table, Text
from ..render.page import Banner, render_page
from ..render.strips import Strip, histogram_strip, span_of
from ..stored.names import Names
from ..stored.stored_run import ENDS, StoredRun
from .run_page.meanings import TITLE, meanings_in_words
from .run_page.view import RunView, described_parameter

_MOST_ROWS = 100
_COLOURS = (panels.SKY, panels.VERMILION, panels.INK, panels.GREEN, panels.PURPLE, panels.ORANGE)
_HOW_TO_READ = (
    "Figures are medians with 95% intervals. Each difference is from the first run, with its Monte Carlo error: the "
    "noise that comes from having only so many draws. A quantity is marked when its median or an end of its interval "
    f"differs by more than such noise, by a test that allows a {FALSE_ALARM:.0%} chance of any false alarm on the page."
)


def render_comparison(
    runs: Mapping[str, StoredRun],
    quantities: Mapping[str, Mapping[QuantityKey, Quantity]],
    table: pd.DataFrame,
    costs: pd.DataFrame,
    verdict: Sequence[str],
    differences: Sequence[str],
) -> str:
    """`comparison.html`, from a comparison's tables, its verdict, and the differences in the runs' inputs."""
    rows = {(QuantityKey(row["kind"], row["name"], row["cell"]), row["run"]): row for row in table.to_dict("records")}
    layout = _SideBySide(runs, quantities, rows, Names.of(*runs.values()))
    outcomes: list[Block] = [Text(_HOW_TO_READ, "note"), *_meanings(runs)]
    for name, group in groupby(layout.keys_of("outcome"), key=lambda key: key.name):
        keys = list(group)
        outcomes.append(layout.table(f"outcome_{name}", layout.everything[keys[0]].label, keys))
    targets = layout.table("target_table", "The model's value for each target", layout.keys_of("target"))
    parameters = layout.table("parameter_table", "Free parameters", layout.keys_of("parameter"))
    inputs = Bullets("What differs in the inputs", differences or ["The options, priors and targets are the same."])
    sections = [
        Section("runs", "The runs", [_costs(costs, layout.titles), inputs]),
        Section("outcomes", "Outcomes", outcomes),
        *([Section("targets", "Targets", [targets])] if targets.rows else []),
        Section("parameters", "Parameters", [parameters]),
    ]
    if all(run.converged for run in runs.values()):
        banner = Banner(True, "The runs differ." if table["differs"].to_numpy().any() else "The runs agree.", verdict)
    else:
        banner = Banner(False, "NOT TRUSTED: a run failed its checks.", verdict)
    lead = next(iter(runs.values())).record.title
    return render_page("base.html", title="Comparison of runs", lead=lead, verdict=banner, sections=sections)


def _meanings(runs: Mapping[str, StoredRun]) -> Iterator[Table]:
    """What each name stands for. One name may stand for other things in other runs."""
    found: dict[tuple[str, str], list[str]] = defaultdict(list)
    for title, run in runs.items():
        for pair in meanings_in_words(RunView(run)).items():
            found[pair].append(title)
    rows = [{"Name": name, "What it is": what, "In run": ", ".join(titles)} for (name, what), titles in found.items()]
    if rows:
        yield Table("meanings", TITLE, rows, unfolded=8)


@dataclass(frozen=True)
class _SideBySide:
    """Lays out tables with a row a quantity and a column a run. `rows` are the comparison's, by quantity and run."""

    runs: Mapping[str, StoredRun]
    quantities: Mapping[str, Mapping[QuantityKey, Quantity]]
    rows: Mapping[tuple[QuantityKey, str], Any]
    words: Names

    @cached_property
    def titles(self) -> dict[str, str]:
        return {name: name if run.converged else f"{name} (NOT TRUSTED)" for name, run in self.runs.items()}

    @cached_property
    def colours(self) -> dict[str, str]:
        return dict(zip(self.runs, cycle(_COLOURS)))

    @cached_property
    def everything(self) -> dict[QuantityKey, Quantity]:
        return {key: quantity for found in self.quantities.values() for key, quantity in found.items()}

    def keys_of(self, kind: str) -> list[QuantityKey]:
        return [key for key in self.everything if key.kind == kind]

    def table(self, name: str, title: str, keys: list[QuantityKey]) -> Table:
        # Headlines and differences come first, so that they survive the cut.
        keys = sorted(keys, key=lambda key: (not self.everything[key].headline, not self._differs(key)))
        caption = f"The first {_MOST_ROWS} of {len(keys)}; comparison.csv has all." if len(keys) > _MOST_ROWS else ""
        legend = [
            panels.LegendEntry(self.titles[run], self.colours[run], "line" if position else "band")
            for position, run in enumerate(self.runs)
        ]
        return Table(name, title, [self._row(key) for key in keys[:_MOST_ROWS]], None, caption, legend, unfolded=8)

    def _differs(self, key: QuantityKey) -> bool:
        return any(self.rows[key, run]["differs"] for run in self.runs if (key, run) in self.rows)

    def _row(self, key: QuantityKey) -> dict[str, Any]:
        present = {run: found[key] for run, found in self.quantities.items() if key in found}
        first = next(iter(present.values()))
        factor, unit = shown_unit(first.unit) if key.kind == "target" else (1, plain_unit(first.unit))
        cells: dict[str, Any] = {"Quantity": self._heading(key, unit)}
        for run, title in self.titles.items():
            cells[f"Run {title}"] = self._cell(key, run, factor) if run in present else "not estimated"
        cells["Densities"] = "" if first.chance else self._densities(present, factor)
        return cells

    def _heading(self, key: QuantityKey, unit: str) -> Cell:
        if key.kind == "parameter":
            return described_parameter(self.words, key.name, unit)
        if key.kind == "target":
            return Cell(self.words.target(key.name), unit)
        return Cell(self.words.cell(key.name, key.cell) or "Overall", unit)

    def _cell(self, key: QuantityKey, run: str, factor: float) -> Cell:
        row = self.rows[key, run]
        gaps = []
        for statistic in ENDS:
            gap = factor * row[f"{statistic}_difference"]
            if np.isfinite(gap):
                sign = "+" if gap > 0 else ""
                gaps.append(f"{statistic} {sign}{with_error(gap, factor * row[f'{statistic}_mc_error'])}")
        detail = ("Differs: " if row["differs"] else "") + ", ".join(gaps)
        figures = estimate(row["median"], row["low"], row["high"], factor, self.runs[run].record.ess_min or 1)
        return Cell(figures, detail, row["differs"])

    def _densities(self, present: Mapping[str, Quantity], factor: float) -> Strip | str:
        finite = {run: factor * each.draws[np.isfinite(each.draws)] for run, each in present.items()}
        samples = [(draws, self.colours[run]) for run, draws in finite.items() if len(draws)]
        span = span_of(end for draws, _ in samples for end in np.quantile(draws, (0.002, 0.998)))
        return histogram_strip(samples, "Each run's density", span) if samples else ""


def _costs(costs: pd.DataFrame, titles: Mapping[str, str]) -> Table:
    rows = [
        {
            "Run": Cell(
                titles[row["run"]], f"{METHOD_NAMES.get(row['method'], row['method'])}, {row['likelihood']} likelihood"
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

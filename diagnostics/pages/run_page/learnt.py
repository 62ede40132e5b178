"""What the data taught."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ....core.names import plain_unit
from ....core.words import counted, estimate, number
from ...criticism.learning import learning_table, trade_offs
from ...render.blocks import Block, Bullets, Cell, Figure, Table, Text
from ...render.panels import BLUE, LegendEntry, Panel
from ...render.strips import histogram_strip, span_of
from ...stored.parameters import are_independent
from .subject import Subject, described_parameter

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PRIOR = "#c5cad0"
_POINTS = 500
_MOST_PRESSED = 12


def prior_against_posterior(subject: Subject) -> Iterator[Block]:
    table = learning_table(subject)
    rows, pressed = [], []
    for position, row in zip(table.index.tolist(), table.to_dict("records"), strict=True):
        prior, before, after = subject.priors[position], subject.prior[:, position], subject.posterior[:, position]
        span = prior["prior_low"], prior["prior_high"]
        if not row["bounded"]:
            span = span_of([*np.quantile(before, (0.005, 0.98)), *np.quantile(after, (0.005, 0.99))])
        if prior["is_flat"]:  # Known exactly, so drawn without its sample's noise.
            before = np.linspace(*span, 4800, endpoint=False) + (span[1] - span[0]) / 9600
        drawn = np.inf if prior["is_flat"] else len(before)
        was = estimate(row["prior_median"], row["prior_2.5%"], row["prior_97.5%"], effective=drawn)
        now = subject.estimate((row[end] for end in ("median", "low", "high")), draws=after)
        rows.append(
            {
                "Parameter": subject.parameter_cell(position),
                "Prior (95%)": was,
                "Posterior (95%)": now,
                "Prior and posterior": histogram_strip([(before, _PRIOR), (after, BLUE)], f"From {was} to {now}", span),
                "Learnt": Cell(
                    subject.percent(row["share_moved"]),
                    "within noise"
                    if row["share_moved"] <= row["noise"]
                    else f"{subject.percent(row['width_ratio'])} as wide"
                    if row["width_ratio"] < 0.9
                    else "",
                ),
            }
        )
        # One district of many is bound to lie in the tail of the prior that they share.
        if row["pressed"] and not prior["is_pooled"]:
            pressed.append(_pressed_sentence(subject.words.parameter(row["name"]), row, prior))
    taught = int(np.count_nonzero(table["share_moved"] > table["noise"]))
    caption = (
        f"The data moved {taught} of {counted(len(table), 'free parameter')} by more than sampling noise. "
        "Learnt is the share of the prior's probability that moved: 0% if the posterior is the prior, and at most 95%."
    )
    legend = [LegendEntry("Prior", _PRIOR, "band"), LegendEntry("Posterior", BLUE)]
    yield Table("prior_against_posterior", "Prior against posterior", rows, table, caption, legend, unfolded=10)
    if len(pressed) > _MOST_PRESSED:
        pressed[_MOST_PRESSED - 1 :] = [
            f"So are {len(pressed) - _MOST_PRESSED + 1} more: the exported workbook has all."
        ]
    yield Bullets("Parameters pressed against a bound", pressed or ["None piles up at an end of its prior."])


def _pressed_sentence(name: str, row: dict[Any, Any], prior: dict[Any, Any]) -> str:
    side = {"low": "lower", "high": "upper"}[row["pressed"]]
    if not row["bounded"]:
        return f"{name} is pushed into the {side} tail of its prior, so check that prior."
    bound = prior[f"prior_{row['pressed']}"]
    advice = "" if bound == 0 else " The data would take it further, so check that limit."
    return f"{name} piles up at its {side} limit of {number(bound, 6)}.{advice}"


def strongest_trade_offs(subject: Subject) -> Iterator[Block]:
    prior = None if are_independent(subject.record) else subject.prior
    pairs = trade_offs(subject.posterior, subject.names, subject.effective, prior)
    if pairs.empty:
        yield Text("Trade-offs between parameters", "heading")
        own = "" if prior is None else ", once their priors' own is taken off"
        yield Text(f"No two parameters have a rank correlation beyond 0.2 and beyond sampling noise{own}.")
        return
    strongest = pairs.head(10).to_dict("records")
    thinned = subject.posterior[:: -(-len(subject.posterior) // _POINTS)]
    panels = []
    for pair in strongest[:3]:
        x, y = (subject.names.index(pair[which]) for which in ("first", "second"))
        x_label, y_label = (
            f"{row['name']} ({plain_unit(row['unit'])})" if row["unit"] else row["name"]
            for row in (subject.priors[x], subject.priors[y])
        )
        title = " against ".join(
            f'"{words}"' if (words := subject.words.description(pair[which])) else pair[which]
            for which in ("second", "first")
        )
        alt = f"Draws of {title}. Rank correlation {_correlation(subject, pair)}."
        panels.append(Panel(title, partial(_draw_pair, thinned[:, x], thinned[:, y]), x_label, y_label, alt))
    caption = "The data fix a combination of each pair better than either one, so use whole draws, never each alone."
    yield Figure("trade_offs", "Trade-offs between parameters", panels, caption)
    rows = [
        {
            "Parameter": described_parameter(subject.words, pair["first"]),
            "Against": described_parameter(subject.words, pair["second"]),
            "Rank correlation": _correlation(subject, pair),
        }
        for pair in strongest
    ]
    yield Table("correlations", "The strongest correlations", rows, pairs, unfolded=5)


def _correlation(subject: Subject, pair: dict[Any, Any]) -> str:
    error = (1 - pair["correlation"] ** 2) / np.sqrt(subject.effective)
    return f"{pair['correlation']:+.{1 if error > 0.01 else 2}f}"


def _draw_pair(x: np.ndarray, y: np.ndarray, axes: "Axes") -> None:
    # Each dot is a stroke of no length with round ends: one path, a tenth the size of as many markers.
    gap = np.full(len(x), np.nan)
    dots = np.c_[x, x, gap].ravel(), np.c_[y, y, gap].ravel()
    (line,) = axes.plot(*dots, color=BLUE, alpha=0.6, linewidth=2, solid_capstyle="round", snap=False)
    line.get_path().should_simplify = False

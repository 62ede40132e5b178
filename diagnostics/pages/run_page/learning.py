"""What the data taught about the parameters, and what the headline outcomes depend on."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ....core.names import capital, plain_name, plain_unit
from ....core.notices import note
from ....core.words import counted, estimate, percent
from ...criticism.learning import learning_table, trade_off_table
from ...criticism.sensitivity import CHANGES, SENSITIVE, power_scaling_table, range_table
from ...criticism.warnings import bound_warnings
from ...decision.information import driver_table
from ...render.blocks import Block, Bullets, Cell, Figure, Table, Text
from ...render.panels import BLUE, GREY, LegendEntry, Panel, draw_band
from ...render.strips import histogram_strip, span_of
from ...stored.names import entry_label
from ...stored.posterior import Headline, are_independent, entries_of, is_assumed
from ...stored.summary import median_and_interval
from .view import RunView, described_parameter, joined, summary_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type Row = dict[Any, Any]

_PRIOR_COLOUR = "#c5cad0"
_MOST_ENTRIES_A_PANEL = 10
_MOST_DOTS = 500
_MOST_PRESSED = 12
_PLACES = ("First", "Second", "Third")


def vectors(view: RunView) -> Iterator[Block]:
    """Each vector parameter as one figure: along an axis if its labels are many numbers, and else a row an entry."""
    for name, posterior in view.run.draws["posterior"].to_dataset().items():
        if posterior.ndim > 2:
            yield _vector_figure(view, str(name), view.array("prior", str(name)), posterior)


def _vector_figure(view: RunView, name: str, prior: xr.DataArray, posterior: xr.DataArray) -> Figure:
    table = view.run.parameters
    rows = table.loc[table["name"].isin(entries_of(name, posterior))]
    unit, description = (rows[key].iloc[0] if rows[key].nunique() == 1 else "" for key in ("unit", "description"))
    title = capital(description) or plain_name(name, {})
    quantity = capital(plain_unit(unit)) or "Value"

    dims = [str(dim) for dim in posterior.dims[2:]]
    scales = [
        dim for dim in dims if posterior[dim].dtype.kind in "fiu" and posterior.sizes[dim] > _MOST_ENTRIES_A_PANEL
    ]
    along = max(scales or dims, key=lambda dim: posterior.sizes[dim])
    labels = posterior[along].values
    if scales:
        parts = [np.argsort(labels)]
    else:
        parts = np.array_split(range(len(labels)), ceil(len(labels) / _MOST_ENTRIES_A_PANEL))

    # By prior or posterior, median or end, panel and label.
    figures = np.array([median_and_interval(each.transpose(..., along).values) for each in (prior, posterior)])
    figures = figures.reshape(2, 3, -1, len(labels))
    low, high = span_of(figures[1].ravel())
    span = span_of([low, high, *np.clip(figures[0].ravel(), 1.5 * low - high / 2, 1.5 * high - low / 2)])

    panels = []
    for position, cell in enumerate(product(*(posterior[dim].values.tolist() for dim in dims if dim != along))):
        heading = capital(", ".join(entry_label(label, view.labels) for label in cell))
        for part in parts:
            shown = figures[:, :, position, part]
            names = [capital(entry_label(label, view.labels)) for label in labels[part].tolist()]
            read_out = (0, -1) if scales else range(len(part))
            readings = "; ".join(f"{names[at]}, {view.estimate(shown[1, :, at])}" for at in read_out)
            alt = f"{title}. {heading} {readings}"
            if scales:
                draw = partial(_draw_bands, labels[part], shown, span)
                panels.append(Panel(heading, draw, view.plain(along), quantity, alt))
            else:
                draw = partial(_draw_rows, shown, span)
                panels.append(Panel(heading, draw, quantity, view.plain(along), alt, y_names=names))
    mark = "line" if scales else "dot"
    legend = [LegendEntry("Prior", GREY, mark), LegendEntry("Posterior", BLUE, mark)]
    caption = "Medians with 95% intervals, on one scale. A prior that is far wider is cut off."
    return Figure(f"vector_{name}", title, panels, caption, legend, shown=30)


def _padded(span: tuple[float, float]) -> tuple[float, float]:
    margin = 0.04 * (span[1] - span[0])
    return span[0] - margin, span[1] + margin


def _draw_bands(x: np.ndarray, figures: np.ndarray, span: tuple[float, float], axes: "Axes") -> None:
    for (median, low, high), colour, alpha in zip(figures, (GREY, BLUE), (0.15, 0.25), strict=True):
        draw_band(axes, x, low, high, colour, alpha)
        axes.plot(x, median, color=colour)
    axes.set_ylim(*_padded(span))


def _draw_rows(figures: np.ndarray, span: tuple[float, float], axes: "Axes") -> None:
    for (median, low, high), colour, offset in zip(figures, (GREY, BLUE), (-0.17, 0.17), strict=True):
        y = np.arange(len(median)) + offset
        gap = np.full(len(median), np.nan)
        axes.plot(np.c_[low, high, gap].ravel(), np.c_[y, y, gap].ravel(), color=colour, linewidth=1)
        axes.plot(median, y, "o", color=colour, markersize=3)
    axes.set_xlim(*_padded(span))


def prior_against_posterior(view: RunView) -> Iterator[Block]:
    """Shows `learning_table`."""
    table = learning_table(view)
    rows = [
        _learning_row(view, position, row)
        for position, row in zip(table.index.tolist(), table.to_dict("records"), strict=True)
    ]
    taught = int(np.count_nonzero(table["share_moved"] > table["noise"]))
    caption = (
        f"The data moved {taught} of {counted(len(table), 'free parameter')} by more than sampling noise. "
        "Learnt is the share of the prior's probability that moved: 0% if the posterior is the prior, and at most 95%."
    )
    legend = [LegendEntry("Prior", _PRIOR_COLOUR, "band"), LegendEntry("Posterior", BLUE)]
    yield Table("prior_against_posterior", "Prior against posterior", rows, table, caption, legend, unfolded=10)
    pressed = [view.say(notice) for notice in bound_warnings(view, table)]
    if len(pressed) > _MOST_PRESSED:
        shown = pressed[: _MOST_PRESSED - 1]
        pressed = [*shown, f"So are {len(pressed) - len(shown)} more: the exported workbook has all."]
    yield Bullets("Parameters pressed against a bound", pressed or ["None piles up at an end of its prior."])


def _learning_row(view: RunView, position: int, row: Row) -> dict[str, Any]:
    prior = view.priors[position]
    before = view.prior[:, position]
    after = view.values[:, position]
    if row["bounded"]:
        span = prior["prior_low"], prior["prior_high"]
    else:
        span = span_of([*np.quantile(before, (0.005, 0.98)), *np.quantile(after, (0.005, 0.99))])
    prior_draws = len(before)
    if prior["is_flat"]:  # Known exactly, so drawn without its sample's noise.
        before = np.linspace(*span, 4800, endpoint=False) + (span[1] - span[0]) / 9600
        prior_draws = np.inf
    was = estimate(row["prior_median"], row["prior_2.5%"], row["prior_97.5%"], effective=prior_draws)
    now = view.estimate(summary_in(row), draws=after)
    remark = ""
    if row["share_moved"] <= row["noise"]:
        remark = "within noise"
    elif row["width_ratio"] < 0.9:
        remark = f"{view.percent(row['width_ratio'])} as wide"
    return {
        "Parameter": view.parameter_cell(position),
        "Prior (95%)": was,
        "Posterior (95%)": now,
        "Prior and posterior": histogram_strip([(before, _PRIOR_COLOUR), (after, BLUE)], f"From {was} to {now}", span),
        "Learnt": Cell(view.percent(row["share_moved"]), remark),
    }


def strongest_trade_offs(view: RunView) -> Iterator[Block]:
    """Shows `trade_off_table`."""
    pairs = trade_off_table(view)
    title = "Trade-offs between parameters"
    if pairs.empty:
        own = "" if are_independent(view.run) else ", once their priors' own is taken off"
        yield Text(title, "heading")
        yield Text(f"No two parameters have a rank correlation beyond 0.2 and beyond sampling noise{own}.")
        return
    strongest = pairs.head(10).to_dict("records")
    caption = "The data fix a combination of each pair better than either one, so use whole draws, never each alone."
    yield Figure("trade_offs", title, [_pair_panel(view, pair) for pair in strongest[:3]], caption)
    rows = [
        {
            "Parameter": described_parameter(view.words, pair["first"]),
            "Against": described_parameter(view.words, pair["second"]),
            "Rank correlation": _correlation(view, pair),
        }
        for pair in strongest
    ]
    yield Table("correlations", "The strongest correlations", rows, pairs, unfolded=5)


def _pair_panel(view: RunView, pair: Row) -> Panel:
    x = view.names.index(pair["first"])
    y = view.names.index(pair["second"])
    thinned = view.values[:: ceil(len(view.values) / _MOST_DOTS)]
    across, up = (view.words.parameter(pair[which]) for which in ("first", "second"))
    title = f"Rank correlation {_correlation(view, pair)}"
    alt = f'Draws of "{up}" against "{across}". {title}.'
    return Panel(title, partial(_draw_pair, thinned[:, x], thinned[:, y]), across, up, alt)


def _correlation(view: RunView, pair: Row) -> str:
    error = (1 - pair["correlation"] ** 2) / np.sqrt(view.effective)
    places = 1 if error > 0.01 else 2
    return f"{pair['correlation']:+.{places}f}"


def _draw_pair(x: np.ndarray, y: np.ndarray, axes: "Axes") -> None:
    # Each dot is a stroke of no length with round ends: one path, a tenth the size of as many markers.
    gap = np.full(len(x), np.nan)
    dots = np.c_[x, x, gap].ravel(), np.c_[y, y, gap].ravel()
    (line,) = axes.plot(*dots, color=BLUE, alpha=0.6, linewidth=2, solid_capstyle="round", snap=False)
    line.get_path().should_simplify = False


def drivers(view: RunView) -> Iterator[Block]:
    """Shows `driver_table`: for each headline, the few parameters that stand out from noise."""
    table = driver_table(view)
    if table.empty:
        return
    assumed = {row["name"] for row in view.priors if is_assumed(row)}
    rows = []
    for position, headline in enumerate(view.varying):
        shares = table.loc[table["headline"] == position]
        leading = shares.loc[shares["share_of_variance"] > np.maximum(shares["noise"], 0.01)]
        row: dict[str, str | Cell] = {"Main result": view.headline_cell(headline)}
        row |= dict.fromkeys(_PLACES, "") | {_PLACES[0]: "None stands out from noise"}
        for place, each in zip(_PLACES, leading.nlargest(3, "share_of_variance").to_dict("records"), strict=False):
            name = joined(": ", view.words.parameter(each["parameter"]), "assumed" * (each["parameter"] in assumed))
            row[place] = Cell(view.percent(each["share_of_variance"]), name)
        rows.append(row)
    caption = (
        "The share of each result's variance that would go if one parameter were known exactly. Parameters are "
        "correlated, so the shares need not add up to 100%."
    )
    data = view.with_headline_names(table.drop(columns="noise"), view.varying)
    yield Table("drivers", "What drives the uncertainty", rows, data, caption, unfolded=10)


def power_scaling(view: RunView) -> Iterator[Block]:
    """Shows `power_scaling_table`."""
    if not view.reweighted:
        return
    table = power_scaling_table(view)
    title = "Sensitivity to the priors and the likelihood"
    uniform = sum(row["is_flat"] for row in view.priors)
    remarks = " ".join(_power_scaling_limits(view, uniform))
    headings = {
        "prior": "Priors that are not uniform" if uniform else "Priors",
        "likelihood": "Likelihood",
        "pooling": "Pooling",
    }
    defined = [column for column in headings if column in table and len(table[column].dropna())]
    if not defined:
        yield Text(title, "heading")
        yield Text(remarks or "Power-scaling is undefined for these draws.")
        return
    rows = [
        {
            "Main result": view.headline_cell(headline),
            **{headings[column]: f"{row[column]:.2f}" for column in defined},
            "Reading": _reading(row, uniform > 0),
        }
        for headline, row in zip(view.reweighted, table.to_dict("records"), strict=True)
    ]
    caption = f"How fast each result moves when a density is raised to a power. From {SENSITIVE} it matters. {remarks}"
    yield Table("power_scaling", title, rows, view.with_headline_names(table, view.reweighted), caption, unfolded=10)


def _power_scaling_limits(view: RunView, uniform: int) -> Iterator[str]:
    if uniform:
        yield (
            f"Power-scaling cannot see a uniform prior ({uniform} of {counted(len(view.priors), 'prior')} here), "
            "so it says nothing about those: the next table tests them."
        )
    if "window" in set(view.run.targets["likelihood"]):
        yield "Power-scaling cannot see a window, which is flat inside its limits."
    if len(view.varying) > len(view.reweighted):
        yield f"The first {len(view.reweighted)} of {len(view.varying)} main results are tested."


def _reading(row: Row, some_uniform: bool) -> str:
    names = {"prior": "priors", "pooling": "pooling", "likelihood": "data"}
    moved_by = [name for column, name in names.items() if row.get(column, 0) >= SENSITIVE]
    if moved_by:
        conflict = ", which may conflict" if {"priors", "data"} <= set(moved_by) else ""
        return f"Moves with the weight given to the {' and the '.join(moved_by)}{conflict}"
    return "Moves little here, but see its uniform priors" if some_uniform else "Moves little"


def uniform_ranges(view: RunView) -> Iterator[Block]:
    """Shows `range_table`: for each headline, the uniform prior whose change moves it most."""
    table = range_table(view)
    if table.empty:
        return
    rows = []
    for position, headline in enumerate(view.reweighted):
        cases = table.loc[table["headline"] == position].to_dict("records")
        narrowed, lowered, raised = ([case for case in cases if case["change"] == change] for change in CHANGES)
        shifted = _shifted_cell(view, headline, lowered, raised)
        rows.append(
            {
                "Main result": view.headline_cell(headline),
                "As fitted": view.estimate(headline.summary, draws=headline.draws),
                "One range narrowed to its middle half": _narrowed_cell(view, narrowed),
                "Weight shifted to one range's low end, or its high end": shifted,
            }
        )
    noise = min(1, 1 / np.sqrt(view.effective))
    caption = (
        "Each uniform prior is changed alone, by reweighting the draws, and the parameter that moves the result most "
        "is shown. Shifting weight makes the prior a triangle. Reweighting cannot show a wider range: for that, fit "
        f"again. Moves under about {percent(noise)} of the interval may be noise."
    )
    data = view.with_headline_names(table, view.reweighted)
    yield Table("uniform_ranges", "Sensitivity to the uniform priors' ranges", rows, data, caption, unfolded=10)
    if untested := table.loc[table["centre"].isna(), "parameter"].unique().tolist():
        yield view.paragraph(note("criticism.ranges_untested", parameters=untested))


def _narrowed_cell(view: RunView, cases: list[Row]) -> Cell:
    tested = [case for case in cases if not np.isnan(case["movement"])]
    if not tested:
        return Cell("too few draws")
    case = max(tested, key=lambda case: case["movement"])
    figures = estimate(case["centre"], case["low"], case["high"], effective=view.effective / 2)
    return Cell(figures, view.words.parameter(case["parameter"]))


def _shifted_cell(view: RunView, headline: Headline, lowered: list[Row], raised: list[Row]) -> Cell:
    gaps = np.array([abs(low["shift"] - high["shift"]) for low, high in zip(lowered, raised, strict=True)])
    if not np.isfinite(gaps).any():
        return Cell("too few draws")
    widest = int(np.argmax(np.where(np.isfinite(gaps), gaps, -1)))
    apart = view.percent(gaps[widest]) + ("" if headline.chance else " of the interval")
    centres = [view.supported(cases[widest]["centre"], headline.summary) for cases in (lowered, raised)]
    return Cell(" or ".join(centres), f"{view.words.parameter(lowered[widest]['parameter'])}; {apart} apart")

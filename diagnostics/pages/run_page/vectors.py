"""Each vector parameter as one figure: along an axis if its labels are many numbers, and else a row an entry."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ....core.names import capital
from ...render.blocks import Block, Figure
from ...render.panels import BLUE, GREY, LegendEntry, Panel, draw_band
from ...render.strips import span_of
from ...stored.parameters import entries_of
from ...stored.summary import median_and_interval
from .subject import Subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 10


def vectors(subject: Subject) -> Iterator[Block]:
    for name, after in subject.record.draws["posterior"].to_dataset().items():
        if after.ndim > 2:
            yield _figure(subject, str(name), subject.array("prior", str(name)), after)


def _figure(subject: Subject, name: str, before: xr.DataArray, after: xr.DataArray) -> Figure:
    dims, table = [str(dim) for dim in after.dims[2:]], subject.record.parameters
    rows = table.loc[table["name"].isin(entries_of(name, after))]
    unit, description = (rows[key].iloc[0] if rows[key].nunique() == 1 else "" for key in ("unit", "description"))
    axes = [dim for dim in dims if after[dim].dtype.kind in "fiu" and after.sizes[dim] > _MOST_ROWS]
    along = max(axes or dims, key=lambda dim: after.sizes[dim])
    others, labels = [dim for dim in dims if dim != along], after[along].values
    # By prior or posterior, median or end, panel and label.
    figures = np.array([median_and_interval(each.transpose(..., along).values) for each in (before, after)])
    figures = figures.reshape(2, 3, -1, len(labels))
    low, high = span_of(figures[1].ravel())
    span = span_of([low, high, *np.clip(figures[0].ravel(), 1.5 * low - high / 2, 1.5 * high - low / 2)])
    quantity, panels = f"{name} ({unit})" if unit else name, []
    for position, cell in enumerate(product(*(after[dim].values.tolist() for dim in others))):
        title = subject.cell_name(dict(zip(others, cell, strict=True)))
        for part in [np.argsort(labels)] if axes else np.array_split(range(len(labels)), -(-len(labels) // _MOST_ROWS)):
            shown, names = figures[:, :, position, part], [subject.plain(label) for label in labels[part].tolist()]
            read_out = (0, -1) if axes else range(len(part))
            alt = f"{quantity}. {title} " + "; ".join(
                f"{names[i]}, {subject.estimate(shown[1, :, i])}" for i in read_out
            )
            if axes:
                panel = Panel(
                    title, partial(_draw_bands, labels[part], shown, span), subject.plain(along), quantity, alt
                )
            else:
                panel = Panel(
                    title, partial(_draw_rows, shown, span), quantity, subject.plain(along), alt, y_names=names
                )
            panels.append(panel)
    mark = "line" if axes else "dot"
    legend = [LegendEntry("Prior", GREY, mark), LegendEntry("Posterior", BLUE, mark)]
    caption = "Medians with 95% intervals, on one scale. A prior that is far wider is cut off."
    return Figure(
        f"vector_{name}", f"{capital(description)} ({name})" if description else name, panels, caption, legend, 30
    )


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
        y, gap = np.arange(len(median)) + offset, np.full(len(median), np.nan)
        axes.plot(np.c_[low, high, gap].ravel(), np.c_[y, y, gap].ravel(), color=colour, linewidth=1)
        axes.plot(median, y, "o", color=colour, markersize=3)
    axes.set_xlim(*_padded(span))

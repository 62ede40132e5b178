"""The parts of a report, in order. A part that fails says so in its place, so that a fit never loses its draws."""

import warnings
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ....core.notices import note, warning
from ...render.blocks import Block, Figure, Section, Text
from ...stored.posterior import FEWEST_DRAWS
from . import allocation, decisions, fit, learning, methods, official, results, reviewer
from .view import RunView

type Part = Callable[[RunView], Iterable[Block]]


class ReportWarning(UserWarning):
    """A part of the report could not be built."""


_FIT = (
    fit.by_age,
    results.trajectories,
    fit.targets_table,
    fit.windows_note,
    fit.whole_fit,
    fit.predictive_checks,
    fit.influence,
    fit.extra_terms,
)
_DECISIONS = (decisions.decisions, learning.drivers)
_RESULTS = (results.curves, results.outcome_tables, results.heatmaps, official.tables)
_LEARNT = (
    learning.vectors,
    learning.prior_against_posterior,
    learning.strongest_trade_offs,
    learning.power_scaling,
    learning.uniform_ranges,
)
_FOR_THE_REVIEWER = (
    methods.methods,
    reviewer.sampling_checks,
    reviewer.attempts,
    reviewer.modes,
    reviewer.chains,
    reviewer.prior_table,
    reviewer.provenance,
)
_SECTIONS: Sequence[tuple[str, str, Sequence[Part]]] = (
    ("allocation-details", "Behind the allocation", (allocation.details,)),
    ("fit", "Fit to the data", _FIT),
    ("decisions", "Decisions and uncertainty", _DECISIONS),
    ("results", "All results", _RESULTS),
    ("learnt", "What the data taught", _LEARNT),
    ("reviewer", "For the reviewer", _FOR_THE_REVIEWER),
)
_NEED_MANY_DRAWS = (fit.predictive_checks, fit.influence, fit.extra_terms, *_DECISIONS, *_LEARNT)


def sections_of(view: RunView) -> list[Section]:
    """The sections that follow the first screen, but for those with nothing to show."""
    sections = [Section(name, title, blocks_of(view, *parts)) for name, title, parts in _SECTIONS]
    return [section for section in sections if section.blocks]


def blocks_of(view: RunView, *parts: Part) -> list[Block]:
    """Build these parts. One that crashes leaves a warning on the page, and issues a `ReportWarning`."""
    blocks: list[Block] = []
    has_left_out = False
    for part in parts:
        try:
            if part in _NEED_MANY_DRAWS and not view.has_enough_draws:
                if not has_left_out:
                    blocks.append(view.paragraph(note("report.too_few_draws", fewest=FEWEST_DRAWS)))
                has_left_out = True
                continue
            with np.errstate(all="ignore"):  # Undefined figures are shown as such.
                for block in part(view):
                    if isinstance(block, Figure):
                        _ = [panel.svg for panel in block.panels[: block.shown]]  # Drawn now, inside this guard.
                    blocks.append(block)
        except Exception as error:
            name = getattr(part, "func", part).__name__.replace("_", " ").strip()
            notice = warning("report.part_failed", part=name, error=type(error).__name__, message=str(error))
            warnings.warn(str(notice), ReportWarning, stacklevel=2)
            blocks.append(Text(str(notice), "warning"))
    return blocks

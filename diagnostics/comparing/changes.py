"""Before against after, for a run and its update or scenario."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...core.notices import Notice, note, warning
from ...core.words import shown_unit
from ..criticism.goodness_of_fit import misses_beyond_chance
from ..sampling.convergence import MIN_ESS
from ..stored.record import NewTarget, Parent, Scenario
from ..stored.stored_run import StoredRun
from ..stored.summary import median_and_interval, missed_targets
from .comparison import Quantity, QuantityKey, quantities_of

_OTHER_OUTCOMES_KEPT = 50


def changes_between(parent: StoredRun, child: StoredRun, foreseen: Mapping[str, np.ndarray]) -> list[dict[str, Any]]:
    """An update's changes, as its record holds them: every target and headline, and the other outcomes that moved most.

    `foreseen` holds, by name, the parent's median and interval for targets that it did not have.
    """
    summaries = {QuantityKey("target", name): summary for name, summary in foreseen.items()}
    summaries |= {key: quantity.summary() for key, quantity in quantities_of(parent).items()}
    changes = []
    for key, quantity in quantities_of(child).items():
        if key.kind == "parameter":
            continue
        before = summaries.get(key, np.full(3, np.nan))
        after = quantity.summary()
        width = before[2] - before[1] if np.isfinite(before).all() else np.nan
        shift = float((after[0] - before[0]) / width) if width > 0 else np.nan
        changes.append(_change(key, quantity, before, after) | {"shift": shift})
    return _leading_first(changes)


def paired_changes(parent: StoredRun, child: StoredRun) -> list[dict[str, Any]]:
    """A scenario's changes, as its record holds them. The runs share their draws, so each draw has a `difference`."""
    earlier = quantities_of(parent)
    changes = []
    for key, new in quantities_of(child).items():
        if key.kind != "outcome":
            continue
        old = earlier.get(key)
        differs = old is None or not np.allclose(old.draws, new.draws, rtol=1e-6, atol=0, equal_nan=True)
        if not (differs or new.headline):
            continue
        before = np.full(3, np.nan) if old is None else old.summary()
        after = new.summary()
        with np.errstate(all="ignore"):
            width = 100 if new.chance else before[2] - before[1]
            shift = float((after[0] - before[0]) / width)
            difference = after - before if old is None or new.chance else median_and_interval(new.draws - old.draws)
        pairing = {"difference": difference.tolist(), "shift": shift, "differs": differs, "is_new": old is None}
        changes.append(_change(key, new, before, after) | pairing)
    return _leading_first(changes)


def _change(key: QuantityKey, quantity: Quantity, before: np.ndarray, after: np.ndarray) -> dict[str, Any]:
    return key._asdict() | {
        "label": quantity.label,
        "unit": quantity.unit,
        "headline": quantity.headline,
        "before": before.tolist(),
        "after": after.tolist(),
    }


def _leading_first(changes: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The targets and headlines, and then the other outcomes that moved most."""
    leading = []
    others = []
    for change in changes:
        is_leading = change["kind"] == "target" or change["headline"]
        (leading if is_leading else others).append(change)
    others.sort(key=lambda change: -abs(np.nan_to_num(change["shift"])))
    return leading + others[:_OTHER_OUTCOMES_KEPT]


def surprise_notice(new: NewTarget, *, with_odds: bool = True) -> Notice:
    """What the earlier run made of a new figure. It is a warning if the two are in conflict."""
    factor, unit = shown_unit(new.unit)
    has_odds = with_odds and new.tail_probability is not None and not np.isnan(new.tail_probability)
    figures = {
        "target": new.target,
        "verdict": new.verdict,
        "tail_probability": new.tail_probability if has_odds else None,
        "observed": factor * np.array([new.estimate, new.low, new.high], dtype=float),
        "predicted": factor * np.array([new.predicted_median, new.predicted_low, new.predicted_high], dtype=float),
        "effective": MIN_ESS,
        "unit": unit,
    }
    if new.verdict == "in conflict":
        return warning("comparison.new_figure", **figures)
    return note("comparison.new_figure", **figures)


def newly_missed(parent: StoredRun, child: StoredRun) -> list[Notice]:
    """A warning for each old target that the parent met and the child misses by more than chance."""
    met = _by_survey(parent.targets).keys() - _by_survey(missed_targets(parent.targets)).keys()
    missed = _by_survey(misses_beyond_chance(child.targets))
    return [warning("comparison.newly_missed", target=name) for survey, name in missed.items() if survey in met]


def _by_survey(targets: pd.DataFrame) -> dict[tuple[Any, ...], str]:
    """Each target's name, which may differ between runs, under what identifies its survey."""
    keys = targets[["measure", "group", "year", "place", "source"]].itertuples(index=False)
    return dict(zip(map(tuple, keys), targets["target"], strict=True))


def scenario_notices(scenario: Scenario, parent: Parent | None) -> Iterator[Notice]:
    """Where a scenario's draws came from, and whatever is unexpected in what it did or did not move."""
    if parent:
        yield note("comparison.scenario_origin", path=f'"{parent.name}"')
    if scenario.corrected:
        yield warning("comparison.scenario_corrected", outcomes=scenario.corrected, has_inputs=bool(scenario.inputs))
    elif not scenario.inputs:
        yield note("comparison.scenario_unchanged")
    if scenario.inputs and not any(change.differs for change in scenario.changes):
        yield note("comparison.scenario_moves_nothing")

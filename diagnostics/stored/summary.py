"""Medians and 95% equal-tailed intervals of stored draws, and figures in words."""

import warnings
from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...core.words import is_given

SHARES = (0.5, 0.025, 0.975)
_SAMPLE_DIMS = ("chain", "draw")


def median_and_interval(draws: np.ndarray) -> np.ndarray:
    """Median, low and high on a new first axis, over the first two axes of `draws`, passing over NaN."""
    flat = draws.reshape(prod(draws.shape[:2]), prod(draws.shape[2:])).astype(float)
    summary = np.full((3, flat.shape[1]), np.nan)
    plain = np.isfinite(flat).all(axis=0) & (len(flat) > 0)
    if plain.any():
        by_cell = np.ascontiguousarray(flat.T[plain])
        by_cell.sort()  # NumPy sorts rows sooner than it partitions columns.
        summary[:, plain] = np.quantile(by_cell, SHARES, axis=1, overwrite_input=True)
    for column in np.flatnonzero(~plain & ~np.isnan(flat).all(axis=0)):
        # Interpolating beside an infinite value would give NaN.
        summary[:, column] = np.nanquantile(flat[:, column], SHARES, method="nearest")
    return summary.reshape(3, *draws.shape[2:])


def mean_and_sd(draws: np.ndarray) -> np.ndarray:
    """On a new first axis, over the first two axes of `draws`, passing over NaN."""
    flat = draws.reshape(prod(draws.shape[:2]), *draws.shape[2:]).astype(float)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # What is undefined is NaN.
        # Measured from one of the draws, a constant has exactly itself for its mean, and an sd of 0.
        origin = np.nan_to_num(flat[0], posinf=0, neginf=0) if len(flat) else 0
        return np.array([origin + np.nanmean(flat - origin, axis=0), np.nanstd(flat - origin, axis=0, ddof=1)])


def results_in(draws: xr.DataTree, group: str) -> Iterator[xr.DataArray]:
    """The stored results of one kind (`outcomes`, `trajectories`, `curves`, `heatmaps`), in the model's order."""
    nodes: list[Any] = list(draws[group].children.values()) if group in draws.children else []
    for node in sorted(nodes, key=lambda node: node.attrs["order"]):
        yield node[node.name]


def outcome_cells(outcome: xr.DataArray) -> pd.DataFrame:
    """A row a cell: its labels, `median, low, high`, the share of draws `undefined`, and `headline`."""
    dims = [str(dim) for dim in outcome.dims if dim not in _SAMPLE_DIMS]
    cells = pd.DataFrame(list(product(*(outcome[dim].values.tolist() for dim in dims))), columns=pd.Index(dims))
    draws = outcome.values.reshape(*outcome.shape[:2], prod(outcome.shape[2:]))
    undefined = np.isnan(draws).sum(axis=(0, 1)) / max(prod(outcome.shape[:2]), 1)
    if outcome.attrs["chance"]:
        with np.errstate(invalid="ignore"):
            share = np.nansum(draws, axis=(0, 1)) / np.sum(~np.isnan(draws), axis=(0, 1))
        median, low, high = 100 * share, np.nan, np.nan
    else:
        median, low, high = median_and_interval(draws)
    headline = np.ravel(outcome["headline"].values).astype(bool)
    return cells.assign(median=median, low=low, high=high, undefined=undefined, headline=headline)


def name_of_cell(labels: Mapping[Any, Any]) -> str:
    """As files give it. A number means nothing without its dimension's name."""
    return ", ".join(label if isinstance(label, str) else f"{dim} {label:g}" for dim, label in labels.items())


def cell_in_words(outcome: xr.DataArray, cell: dict[Any, Any]) -> str:
    """The name of a row of `outcome_cells`."""
    return name_of_cell({dim: cell[dim] for dim in outcome.dims[2:]})


def outcomes_table(draws: xr.DataTree) -> pd.DataFrame:
    """`outcomes.csv`. The column `undefined` appears only if some outcome does not exist in some draws."""
    tables = []
    moments: list[np.ndarray] = [np.empty((2, 0))]
    for outcome in results_in(draws, "outcomes"):
        tables.append(outcome_cells(outcome).assign(outcome=outcome.name, unit=outcome.attrs["unit"]))
        units = [[100], [np.nan]] if outcome.attrs["chance"] else 1
        moments.append(mean_and_sd(outcome.values).reshape(2, -1) * units)
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame({"undefined": []})
    figures = ["median", "low", "high", "unit"]
    scenario = [column for column in table if column not in ("outcome", "group", "undefined", "headline", *figures)]
    undefined = ["undefined"] if table["undefined"].to_numpy().any() else []
    table = table.reindex(columns=["outcome", "group", *scenario, *figures, *undefined])
    # A model may have a dimension named mean or sd, which keeps its column.
    names = [f"outcome_{name}" if name in scenario else name for name in ("mean", "sd")]
    return table.assign(**dict(zip(names, np.hstack(moments), strict=True)))


def quantity_name(target: Mapping[Any, Any]) -> str:
    """A target's name without its place: surveys of one group and date share the model's value."""
    when = target["date"] if is_given(target.get("date")) else target["year"]
    return " ".join(filter(None, (target["measure"], target["group"], when)))


def as_judged(targets: pd.DataFrame) -> pd.DataFrame:
    """The targets, with each survey's interval allowing for the dispersion or error that was fitted."""
    return targets.assign(**{end: targets[f"survey_{end}"] for end in ("low", "high") if f"survey_{end}" in targets})


def missed_targets(targets: pd.DataFrame) -> pd.DataFrame:
    """The fitted targets whose interval does not hold the posterior median."""
    targets = as_judged(targets)
    outside = (targets["fit_median"] < targets["low"]) | (targets["fit_median"] > targets["high"])
    return targets.loc[outside & (targets["weight"] > 0)]


def furthest_first(targets: pd.DataFrame) -> pd.DataFrame:
    """The fitted targets, led by those whose posterior median is furthest from them, in widths of their interval."""
    fitted = as_judged(targets).loc[targets["weight"] > 0]
    centre = fitted["estimate"].fillna((fitted["low"] + fitted["high"]) / 2)
    distance = (fitted["fit_median"] - centre).abs() / (fitted["high"] - fitted["low"])
    return fitted.loc[distance.sort_values(ascending=False, kind="stable").index]

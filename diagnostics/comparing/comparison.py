"""Whether runs' medians and intervals differ by more than Monte Carlo error, and what each run cost."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy import stats

from ..stored.posterior import parameter_draws
from ..stored.stored_run import ENDS, StoredRun
from ..stored.summary import SHARES, cell_in_words, median_and_interval, outcome_cells, quantity_name, results_in

# The chance of any false alarm in a whole comparison.
FALSE_ALARM = 0.01


class QuantityKey(NamedTuple):
    """A quantity's name. `kind` is parameter, target or outcome, and `cell` is an outcome's group and scenario."""

    kind: str
    name: str
    cell: str = ""


class Quantity(NamedTuple):
    """Something that two runs can both estimate. `draws` are by chain and draw, and a chance's are 0 or 1."""

    draws: np.ndarray
    unit: str
    label: str
    headline: bool = False
    chance: bool = False

    def summary(self) -> np.ndarray:
        """The median, low and high. A chance is a percentage, with no interval."""
        if self.chance and not np.isnan(self.draws).all():
            return np.array([100 * np.nanmean(self.draws), np.nan, np.nan])
        return median_and_interval(self.draws)


def comparison_table(
    runs: Mapping[str, StoredRun], quantities: Mapping[str, Mapping[QuantityKey, Quantity]]
) -> pd.DataFrame:
    """Each run's quantities, and how they differ from the first run's.

    Args:
        runs: The runs, by name.
        quantities: Each run's `quantities_of`.

    Returns:
        A row for each quantity (`kind`, `name` and `cell`) and `run`, with its `median`, `low`, `high` and `unit`. Each
        run after the first has a `_difference` and an `_mc_error` for those three, their least `p_value`, and whether
        it `differs` once the number of tests is allowed for.
    """
    reference = next(iter(runs))
    ceilings = {name: _most_effective_draws(run) for name, run in runs.items()}
    rows = []
    for key in dict.fromkeys(key for found in quantities.values() for key in found):
        first = quantities[reference].get(key)
        for name, found in quantities.items():
            if (quantity := found.get(key)) is None:
                continue
            row = key._asdict() | {"run": name, "unit": quantity.unit, "p_value": np.nan}
            row |= zip(ENDS, quantity.summary(), strict=True)
            if name != reference and first is not None and _comparable(first, quantity, key):
                row |= _difference_columns(first, quantity, (ceilings[reference], ceilings[name]))
            rows.append(row)
    extras = [f"{statistic}_{what}" for statistic in ENDS for what in ("difference", "mc_error")]
    table = pd.DataFrame(rows).reindex(columns=[*QuantityKey._fields, "run", *ENDS, "unit", *extras, "p_value"])
    tests = max(1, len(ENDS) * len(table["p_value"].dropna()))
    return table.assign(differs=table["p_value"] < FALSE_ALARM / tests)


def quantities_of(run: StoredRun) -> dict[QuantityKey, Quantity]:
    """Every free parameter, target and cell of an outcome."""
    found = {}
    units = dict(zip(run.parameters["name"], run.parameters["unit"], strict=True))
    for name, draws in parameter_draws(run).items():
        found[QuantityKey("parameter", name)] = Quantity(draws, units[name], name)
    fitted = np.asarray(run.draws["fitted"]["value"])
    for row, target in enumerate(run.targets.to_dict("records")):
        name = quantity_name(target)
        found.setdefault(QuantityKey("target", name), Quantity(fitted[..., row], target["unit"], name))
    for outcome in results_in(run.draws, "outcomes"):
        draws = outcome.to_numpy().reshape(*outcome.shape[:2], -1)
        attrs = outcome.attrs
        for row, cell in enumerate(outcome_cells(outcome).to_dict("records")):
            quantity = Quantity(draws[..., row], attrs["unit"], attrs["label"], cell["headline"], bool(attrs["chance"]))
            found[QuantityKey("outcome", str(outcome.name), cell_in_words(outcome, cell))] = quantity
    return found


def _most_effective_draws(run: StoredRun) -> float:
    """A ceiling on what the draws are worth. Resampled draws repeat, which their order need not show."""
    return (run.record.ess_min or 1) if run.record.is_weighted else np.inf


def _comparable(first: Quantity, second: Quantity, key: QuantityKey) -> bool:
    """Whether two quantities of one name are in one unit. A parameter's unit is only a remark."""
    return first.chance == second.chance and (key.kind == "parameter" or first.unit == second.unit)


def _difference_columns(first: Quantity, second: Quantity, ceilings: Sequence[float]) -> dict[str, float]:
    errors, p_values = zip(*differences(first, second, ceilings), strict=True)
    with np.errstate(invalid="ignore"):
        gaps = second.summary() - first.summary()
    columns = {"p_value": np.fmin.reduce(p_values)}
    for statistic, gap, error in zip(ENDS, gaps, errors, strict=True):
        columns[f"{statistic}_difference"] = gap
        columns[f"{statistic}_mc_error"] = error
    return columns


def differences(first: Quantity, second: Quantity, ceilings: Sequence[float]) -> Iterator[tuple[float, float]]:
    """For the median, low and high in turn: the Monte Carlo error of their difference, and a p-value.

    The test asks whether the two runs put the same share of draws below the pooled quantile. Unlike a difference over
    its error, it stays valid for the ends of an interval from a hundred draws, and where draws pile up on one value.
    """
    pair = (first.draws, second.draws)
    pooled = np.concatenate([draws[~np.isnan(draws)] for draws in pair])
    if any(np.isnan(draws).all() for draws in pair):
        yield from [(np.nan, np.nan)] * 3
    elif np.isfinite(pooled).all() and np.ptp(pooled) <= 1e-9 * np.abs(pooled).max():
        yield from [(0.0, 1.0)] * 3
    elif first.chance:
        marks = [draws == 1 for draws in pair]
        sizes = [_effective_draws(mark, ceiling) for mark, ceiling in zip(marks, ceilings, strict=True)]
        error = 100 * np.sqrt(pooled.mean() * (1 - pooled.mean()) * sum(1 / size for size in sizes))
        yield from [(error, _shares_differ(marks, sizes)), (np.nan, np.nan), (np.nan, np.nan)]
    else:
        pooled.sort()
        for share in SHARES:
            cut = pooled[round(share * (len(pooled) - 1))]
            marks = [draws <= cut if share < 0.5 or cut < pooled[-1] else draws < cut for draws in pair]
            sizes = [_effective_draws(mark, ceiling) for mark, ceiling in zip(marks, ceilings, strict=True)]
            spread = np.sqrt(share * (1 - share) * sum(1 / size for size in sizes))
            reach = np.clip([share - spread, share + spread], 0, 1)
            below, above = pooled[np.rint(reach * (len(pooled) - 1)).astype(int)]
            error = (above - below) / 2 if np.isfinite(above) else np.inf
            yield error, _shares_differ(marks, sizes)


def _effective_draws(marks: np.ndarray, ceiling: float) -> float:
    library: Any = array_stats
    if marks.shape[1] < 8 or marks.all() or not marks.any():
        return min(marks.size, ceiling)
    return min(marks.size, ceiling, float(library.ess(marks.astype(float), method="mean")))


def _shares_differ(marks: Sequence[np.ndarray], sizes: Sequence[float]) -> float:
    """Fisher's exact test, on effective counts, that a mark is as common in two runs. Two-sided p-value."""
    totals = [max(1, round(size)) for size in sizes]
    counts = [round(mark.mean() * total) for mark, total in zip(marks, totals, strict=True)]
    urn = (sum(totals), sum(counts), totals[0])
    if counts[0] * totals[1] < counts[1] * totals[0]:
        tail = stats.hypergeom.cdf(counts[0], *urn)
    else:
        tail = stats.hypergeom.sf(counts[0] - 1, *urn)
    return min(1.0, 2 * float(tail))


def cost_table(runs: Mapping[str, StoredRun]) -> pd.DataFrame:
    """A row a run: its effective draws, the least over parameters, and what they took. A gradient is one evaluation."""
    rows = []
    for name, run in runs.items():
        record = run.record
        seconds = record.seconds
        effective = (record.ess_min or 0) if record.accepted is None else record.accepted
        sampling = max(seconds.get("search", 0) + seconds.get("sample", 0), 1e-3)
        with_compiling = sampling + seconds.get("compile", 0) + seconds.get("build", 0)
        rows.append(
            {
                "run": name,
                "method": record.method,
                "likelihood": record.likelihood,
                "trusted": record.converged,
                "effective_draws": effective,
                "evaluations": record.evaluations,
                "seconds": sampling,
                "seconds_with_compiling": with_compiling,
                "effective_per_second": effective / sampling,
                "effective_per_second_with_compiling": effective / with_compiling,
                "effective_per_evaluation": effective / max(record.evaluations, 1),
            }
        )
    return pd.DataFrame(rows)

"""The gate: whether a set of chains can be trusted.

R-hat is the rank-normalised split statistic, and ESS the effective sample size, of Vehtari et al. (2021, Bayesian
Analysis 16:667). R-hat above 1.01 says that the chains disagree; a low ESS, that an interval's ends are noisy.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from ...core.notices import Notice, failure

MAX_RHAT = 1.01
MIN_ESS = 400


@dataclass(frozen=True)
class Verdict:
    """The gate's verdict, which is a pass if it has no `failures`. `table` has `rhat`, `ess_bulk` and `ess_tail`."""

    table: pd.DataFrame
    failures: Sequence[Notice]
    divergences: int = 0

    @property
    def rhat_max(self) -> float:
        return float(np.max(self.table["rhat"].to_numpy()))

    @property
    def ess_min(self) -> float:
        return float(np.min(self.table[["ess_bulk", "ess_tail"]].to_numpy()))


def judge(
    table: pd.DataFrame,
    divergences: int,
    share_kept: float = 1.0,
    max_rhat: float = MAX_RHAT,
    min_ess: float = MIN_ESS,
    *,
    targets: Collection[str] = (),
) -> Verdict:
    """Apply the gate to `chain_statistics`. Where windows drop draws, ESS counts only the share kept.

    `targets` says which of the table's names are targets, so that a failure can name them in a run's own words.
    """
    table = table.assign(ess_bulk=table["ess_bulk"] * share_kept, ess_tail=table["ess_tail"] * share_kept)
    rhat = table["rhat"].to_numpy()
    ess = table[["ess_bulk", "ess_tail"]].to_numpy().min(axis=1)
    failures = []
    if not np.isfinite(rhat).all():
        name = table.index[np.argmin(np.isfinite(rhat))]
        failures.append(failure("gate.did_not_move", quantity=name, is_target=name in targets))
    elif rhat.max() > max_rhat:
        name = table.index[rhat.argmax()]
        failures.append(failure("gate.rhat", quantity=name, is_target=name in targets, rhat=rhat.max(), limit=max_rhat))
    if not ess.min() >= min_ess:
        name = table.index[ess.argmin()]
        failures.append(
            failure("gate.low_ess", quantity=name, is_target=name in targets, ess=ess.min(), needed=min_ess)
        )
    if divergences:
        failures.append(failure("gate.divergences", divergences=divergences))
    return Verdict(table, failures, divergences)


def is_constant(draws: np.ndarray) -> np.ndarray:
    """For each quantity on the last axis, whether its draws differ by rounding alone."""
    axes = tuple(range(draws.ndim - 1))
    return np.ptp(draws, axis=axes) <= 1e-12 * np.abs(draws).max(axis=axes)


def chain_statistics(draws: np.ndarray, names: Sequence[str]) -> pd.DataFrame:
    """R-hat and ESS, for draws with the axes chain, draw and quantity."""
    stats: Any = array_stats
    by_name = np.ascontiguousarray(np.moveaxis(draws, -1, 0))
    with np.errstate(all="ignore"):
        columns = {
            "rhat": stats.rhat(by_name),
            "ess_bulk": stats.ess(by_name, method="bulk"),
            "ess_tail": stats.ess(by_name, method="tail", prob=(0.05, 0.95)),
        }
    return pd.DataFrame(columns, index=pd.Index(names))


def ess_between(draws: np.ndarray) -> np.ndarray:
    """A bulk and a tail ESS for each quantity, from the scatter of independent sets of draws on the first axis.

    It needs no order within a set. With few sets it is noisy, so the least of many errs low.
    """
    shares = (0.5, 0.05, 0.95)
    below = draws[..., None] <= np.quantile(draws, shares, axis=(0, 1)).T
    scatter = below.mean(axis=1).var(axis=0, ddof=1) / len(draws)
    with np.errstate(all="ignore"):
        ess = np.where(scatter > 0, below.var(axis=(0, 1)) / scatter, np.inf)
    return np.column_stack([ess[:, 0], ess[:, 1:].min(axis=1)])


def independent_statistics(names: Sequence[str], ess: float) -> pd.DataFrame:
    """The gate's table for draws that come from no chain, and so have no R-hat."""
    return pd.DataFrame({"rhat": np.nan, "ess_bulk": float(ess), "ess_tail": float(ess)}, index=pd.Index(names))

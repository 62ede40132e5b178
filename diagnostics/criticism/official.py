"""How a run's estimates stand to another model's, and where the two differ enough to matter."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...core.notices import Notice, note, warning
from ..stored.stored_run import StoredRun

# Advice moves about in proportion to incidence, so a large factor matters even where the intervals overlap.
_ALWAYS_MATTERS = 1.5
_MATTERS_IF_CLEAR = 1.2


def leading_rows(run: StoredRun) -> pd.DataFrame:
    """The latest official estimate of each measure, beside ours.

    `ratio` is our median over the estimate, or over its nearer end if it is only a limit. It `differs` if, even after
    its rounding, the two are apart by a factor of 1.5; or of 1.2, with each outside the other's interval.
    `ratio_if_right` and `differs_if_right` say the same of our median where the official estimates are supposed right.
    """
    rows = run.official_in_full
    if rows is None:
        return pd.DataFrame()
    rows = rows.loc[rows["is_leading"]]
    is_outside_ours = ((rows["most"] < rows["low"]) | (rows["least"] > rows["high"])).to_numpy()
    ratio, differs = _against_official(rows, rows["median"].to_numpy(), is_outside_ours)
    ratio_if_right, differs_if_right = _against_official(rows, rows["if_right"].to_numpy(), np.True_)
    return rows.assign(ratio=ratio, differs=differs, ratio_if_right=ratio_if_right, differs_if_right=differs_if_right)


def _against_official(
    rows: pd.DataFrame, ours: np.ndarray, is_outside_ours: np.ndarray | np.bool_
) -> tuple[np.ndarray, np.ndarray]:
    """The ratio of ours to the official figure, and whether the two differ enough to matter."""
    nearest = np.clip(ours, rows["least"].to_numpy(), rows["most"].to_numpy())
    is_comparable = (ours > 0) & (nearest > 0)
    is_within_theirs = (rows["official_low"].to_numpy() <= ours) & (ours <= rows["official_high"].to_numpy())
    least_factor = np.where(is_outside_ours & ~is_within_theirs, _MATTERS_IF_CLEAR, _ALWAYS_MATTERS)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(is_comparable, ours / np.where(rows["is_limit"], nearest, rows["official"]), np.nan)
        return ratio, is_comparable & (np.maximum(ours / nearest, nearest / ours) > least_factor)


def official_warnings(run: StoredRun) -> Iterator[Notice]:
    """A warning of the measures in which ours and the official estimates differ enough to matter, if any do."""
    if run.record.official and (differences := differences_in(leading_rows(run), "")):
        yield warning("official.differs", source=run.record.official.source, differences=differences)


def differences_in(rows: pd.DataFrame, ending: str) -> list[Notice]:
    """A phrase for each of `leading_rows` that differs, by its columns with this ending."""
    return [
        note("official.difference", measure=row["measure"], year=row["year"], ratio=row[f"ratio{ending}"])
        for row in rows.to_dict("records")
        if row[f"differs{ending}"]
    ]

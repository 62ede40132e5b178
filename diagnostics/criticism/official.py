"""How a run's estimates stand to another model's, and where the two differ enough to matter."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...core.notices import Notice, note, warning
from ..stored.stored_run import StoredRun

MATTERS = 1.2
"""The factor by which two estimates must differ, at the least, for that to be remarked on."""


def leading_rows(run: StoredRun) -> pd.DataFrame:
    """The latest official estimate of each measure, beside ours.

    `ratio` is our median over the estimate, or over its nearer end if it is only a limit. It `differs` if each lies
    outside the other's interval, and they are apart by `MATTERS` even after its rounding. `ratio_if_right` and
    `differs_if_right` say the same of our median where the official estimates are supposed to be right.
    """
    rows = run.official_in_full
    if rows is None:
        return pd.DataFrame()
    rows = rows.loc[rows["is_leading"]]
    ratio, is_far = _against_official(rows, rows["median"].to_numpy())
    ratio_if_right, is_far_if_right = _against_official(rows, rows["if_right"].to_numpy())
    is_outside_ours = (rows["most"] < rows["low"]) | (rows["least"] > rows["high"])
    return rows.assign(
        ratio=ratio, differs=is_far & is_outside_ours, ratio_if_right=ratio_if_right, differs_if_right=is_far_if_right
    )


def _against_official(rows: pd.DataFrame, ours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ratio of ours to the official figure, and whether ours is far from it and beyond any bounds that it has."""
    nearest = np.clip(ours, rows["least"].to_numpy(), rows["most"].to_numpy())
    is_comparable = (ours > 0) & (nearest > 0)
    is_within_bounds = (rows["official_low"].to_numpy() <= ours) & (ours <= rows["official_high"].to_numpy())
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(is_comparable, ours / np.where(rows["is_limit"], nearest, rows["official"]), np.nan)
        is_far = is_comparable & (np.abs(np.log(ours / nearest)) > np.log(MATTERS))
    return ratio, is_far & ~is_within_bounds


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

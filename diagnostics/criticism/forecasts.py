"""Scores forecasts of surveys that a fit did not see."""

import numpy as np
import pandas as pd

from ..stored.age_bands import age_profiles


def crps(draws: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score of each column of draws, in the observation's unit. Lower is better.

    It is the mean distance from a draw to the observation, less half that between two draws, so for a forecast of
    one number it is the absolute error (Gneiting and Raftery 2007, JASA 102:359).
    """
    count = len(draws)
    half_spread = (2 * np.arange(count) + 1 - count) @ np.sort(draws, axis=0) / (count * (count - 1))
    return np.abs(draws - observed).mean(axis=0) - half_spread


def scores(forecast: np.ndarray, plain: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
    """Columns of `backtest.csv`, from draws of each survey. A column of `plain` is NaN if there is no such forecast."""
    columns = {}
    for name, prefix, draws in (("forecast", "", forecast), ("plain", "plain_", plain)):
        middle, low, high = np.quantile(draws, (0.5, 0.025, 0.975), axis=0)
        columns |= {f"{name}_median": middle, f"{name}_low": low, f"{name}_high": high}
        columns[f"{prefix}crps"] = crps(draws, observed)
    return columns | {"inside": (columns["forecast_low"] <= observed) & (observed <= columns["forecast_high"])}


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each measure, with its age bands apart from its other groups.

    `compared` counts the targets that have a plain forecast, and the last two columns are of those alone.
    """
    by_age = {row["row"] for rows in age_profiles(table) for row in rows}
    kinds = ["by age" if position in by_age else "" for position in range(len(table))]
    rows = []
    for (measure, kind), part in table.assign(groups=kinds).groupby(["measure", "groups"], sort=False):  # pyright: ignore
        both = part.loc[part["plain_crps"].notna()]
        only_group = part["group"].iloc[0] if len(set(part["group"])) == 1 else None
        rows.append(
            {
                "measure": measure,
                "groups": kind or only_group or "several groups",
                "unit": part["unit"].iloc[0],
                "targets": len(part),
                "inside": int(np.count_nonzero(part["inside"])),
                "crps": part["crps"].mean(),
                "compared": len(both),
                "crps_compared": both["crps"].mean(),
                "plain_crps": both["plain_crps"].mean(),
            }
        )
    return pd.DataFrame(rows)

"""The countries that come with the package: each one's rows of the tables, with their credit."""

from functools import cache
from typing import Any

import pandas as pd

from .country import TABLES, Country

_WPP = "UN World Population Prospects 2024, medium variant (CC BY 3.0 IGO)"
_SHIPP = "SHIPP's model estimates, via mrc-ide/naomi.resources"
_NO_BEHAVIOUR = "Assumed: the mean of SHIPP's model estimates for 27 other countries, via mrc-ide/naomi.resources"
_NAOMI = {
    "region": "Naomi's model estimates of 2023, via osymandius/kp-data",
    "district": "Naomi's model estimates for late 2020, via athowes/multi-agyw",
}
_OFFICIAL_UNITS = {"prevalence": "percent", "incidence": "per 1000"}


def files_of(name: str) -> dict[str, bytes]:
    """The files of the study that `index.csv` gives this name."""
    [entry] = _index().loc[_index()["name"] == name].to_dict("records")
    return _country(entry).files()


def country_with(un_code: int) -> Country | None:
    """The country that has this numeric code of the UN's, as Spectrum's files do. None if there is no study of it."""
    entries = _index().loc[(_index()["un_code"] == un_code) & _index()["targets_before"].isna()].to_dict("records")
    return _country(entries[0]) if entries else None


def _country(entry: dict[Any, Any]) -> Country:
    iso3, place = entry["iso3"], entry["place"]
    targets = _rows("targets", iso3).assign(place=place)
    targets = targets.loc[~(targets["year"] >= entry["targets_before"])]
    parts = {str(part): rows.drop(columns="part").reset_index(drop=True) for part, rows in targets.groupby("part")}
    official = _rows("official", iso3)
    regions = _rows("regions", iso3)
    behaviour = _rows("behaviour", iso3)
    threshold = _rows("thresholds", iso3).iloc[0]
    return Country(
        name=entry["name"],
        place=place,
        title=entry["title"],
        population=_credited(_by_age(_rows("population", iso3), "thousands"), f"{place}: {_WPP}"),
        fertility=_credited(_by_age(_rows("fertility", iso3), "rate"), f"{place}: {_WPP}"),
        official=official.assign(unit=official["measure"].map(_OFFICIAL_UNITS.get), source="UNAIDS 2025"),
        regions=regions.assign(source=regions["level"].drop_duplicates().map(_NAOMI.get)),
        behaviour=_credited(behaviour, _SHIPP) if len(behaviour) else _credited(_rows("behaviour", ""), _NO_BEHAVIOUR),
        parameters=_rows("parameters", iso3),
        options={"cost_per_daly": float(threshold["cost_per_daly"])},
        sources={"population": _WPP, "cost_per_daly": threshold["source"]},
        **parts,  # pyright: ignore[reportArgumentType]
    )


@cache
def _index() -> pd.DataFrame:
    return pd.read_csv(TABLES.parent / "index.csv")


@cache
def _table(name: str) -> pd.DataFrame:
    # The digits of an official figure say how it was rounded, so they stay text.
    texts: Any = dict.fromkeys(("estimate", "low", "high"), str) if name == "official" else None
    return pd.read_csv(TABLES / f"{name}.csv", dtype=texts).fillna({"iso3": ""})


def _rows(name: str, iso3: str) -> pd.DataFrame:
    table = _table(name)
    return table.loc[table["iso3"] == iso3].drop(columns="iso3").reset_index(drop=True)


def _by_age(table: pd.DataFrame, value: str) -> pd.DataFrame:
    """A table with a column for each band, as one with a row for each."""
    keys = [column for column in ("year", "sex") if column in table]
    return table.melt(keys, var_name="age", value_name=value).sort_values(keys, kind="stable", ignore_index=True)


def _credited(table: pd.DataFrame, source: str) -> pd.DataFrame:
    """The table, with its source in the first row."""
    return table.assign(source=pd.Series([source]))

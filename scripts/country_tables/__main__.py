"""Rebuilds the national model's tables by country from a folder of extracts and UNAIDS' workbook of estimates.

    python scripts/country_tables EXTRACTS WORKBOOK

README.md, beside this, lists the extracts and their columns.
"""

import argparse
import re
import tomllib
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook
from surveys import Row, survey_targets

HERE = Path(__file__).parent
STUDIES = HERE.parents[1] / "models" / "national" / "studies"
CREDITS = tomllib.loads((HERE / "credits.toml").read_text(encoding="utf-8"))

_LISTED = ("MWI", "SWZ", "ZAF", "ZWE")
# The manual updates this study with the survey that it lacks.
_TEACHING = {
    "name": "national-eswatini-2020",
    "aliases": "",
    "title": "HIV and PrEP in Eswatini, before its survey of 2021",
    "listed": "never",
    "targets_before": 2020,
}
_USUAL_NAMES = {"TZA": "Tanzania"}
_OTHER_NAMES = {"CIV": "ivory-coast", "COD": "dr-congo drc", "COG": "republic-of-the-congo", "SWZ": "swaziland"}
# As UNAIDS divides the continent. Every other country is in western and central Africa.
_EASTERN_AND_SOUTHERN = (
    *("AGO", "BWA", "ERI", "ETH", "KEN", "LSO", "MOZ", "MWI", "NAM"),
    *("RWA", "SSD", "SWZ", "TZA", "UGA", "ZAF", "ZMB", "ZWE"),
)

_TARGET_COLUMNS = "iso3 part measure group year estimate low high se tested design_effect weight survey source note"
_ART_YEARS = range(2006, 2100, 3)
_FIRST_ANTENATAL_YEAR = 2000
_UNKNOWN_SITE = 100  # People at a site whose sample size is not given.
_COST_MARGIN = 1.25
_UNAIDS_SERIES = {
    "Adults (15-49) prevalence (%)": ("prevalence", "adults"),
    "Adults (15-49) incidence (per 1000 uninfected population)": ("incidence", "adults"),
    "Adults (15+) newly infected with HIV": ("new_infections", "adults_15_plus"),
    "AIDS-related deaths among adults (15+)": ("aids_deaths", "adults_15_plus"),
    "Estimated adults (15+) living with HIV": ("plhiv", "adults_15_plus"),
    "Young women (15-24) prevalence (%)": ("prevalence", "women_15_24"),
    "Young men (15-24) prevalence (%)": ("prevalence", "men_15_24"),
    "Estimated women (15+) living with HIV": ("plhiv", "women_15_plus"),
}


def index(countries: pd.DataFrame) -> pd.DataFrame:
    """The name of each country's study, with the other names that it answers to."""
    rows = []
    for country in countries.itertuples():
        place = _USUAL_NAMES.get(country.iso3, country.name)
        others = [country.iso3.lower(), *_OTHER_NAMES.get(country.iso3, "").split()]
        others += [_slug(country.name)] if place != country.name else []
        article = "the " if "Republic" in place or place == "Gambia" else ""
        rows.append(
            {
                "name": f"national-{_slug(place)}",
                "aliases": " ".join(f"national-{other}" for other in others),
                "title": f"HIV and PrEP in {article}{place}",
                "place": place,
                "listed": "always" if country.iso3 in _LISTED else "on request",
                "iso3": country.iso3,
                "un_code": country.un_code,
            }
        )
    eswatini = next(row for row in rows if row["iso3"] == "SWZ")
    return pd.DataFrame([*rows, eswatini | _TEACHING]).sort_values("name")


def _slug(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub(r"\W+", "-", letters.replace("'", "").lower())


def art_targets(art: pd.DataFrame) -> Iterator[Row]:
    """Each sex's number on ART, every third year: a programme's errors last, so yearly counts would overstate it."""
    for iso3, series in art.groupby("iso3"):
        years = {*_ART_YEARS, max(series["year"].min(), _ART_YEARS[0]), series["year"].max()}
        for row in series[series["year"].isin(years)].to_dict("records"):
            is_unaids = row["source"] == "unaids2025"
            scale = 1 if is_unaids else 1 / row["ratio_2010"]
            scaled = "" if scale == 1 else f". Scaled by {scale:.2f}, so that its series meets UNAIDS' in 2010"
            source = "UNAIDS 2025, programme data" if is_unaids else f"Programme data, {CREDITS[row['source']]}"
            for sex in ("women", "men"):
                yield {
                    "iso3": iso3,
                    "measure": "on_art",
                    "group": f"{sex}_15_plus",
                    "year": row["year"] + 1,
                    "estimate": round(scale * row[sex]),
                    "source": source,
                    "note": f"End of {row['year']}{scaled}",
                }


def antenatal_targets(antenatal: pd.DataFrame) -> Iterator[Row]:
    """Each country's latest series, less a year that repeats the one before or is under a tenth of the others."""
    for iso3, every in antenatal.groupby("iso3"):
        series = every[every["source"] == every.loc[every["year"].idxmax(), "source"]]
        prevalence = series["prevalence"]
        is_sound = ~(prevalence.diff().abs() < 1e-6) & (prevalence > prevalence.median() / 10)
        for row in series[is_sound & (series["year"] >= _FIRST_ANTENATAL_YEAR)].to_dict("records"):
            kind = "Routine antenatal testing" if row["kind"] == "routine_census" else "Antenatal sentinel survey"
            yield {
                "iso3": iso3,
                "measure": "prevalence",
                "group": "pregnant_women",
                "year": row["year"] + 0.5,
                "estimate": round(row["prevalence"], 5),
                "tested": row["n"],
                "source": f"{kind}, {CREDITS[row['source']]}",
                "note": "From a test file of unstated origin" if row["source"] == "goals_pjnz" else "",
            }


def key_population_targets(figures: pd.DataFrame) -> Iterator[Row]:
    """Local surveys of prevalence, pooled over five years. Studies may share people, so sizes are not summed."""
    sites = figures.query("kind == 'survey' and measure == 'prevalence' and group in ('fsw', 'msm')")
    sites = sites.fillna({"n": _UNKNOWN_SITE})
    for (iso3, group, _), pool in sites.groupby(["iso3", "group", sites["year"] // 5]):
        studies = pool.groupby("study")["n"].sum()
        pooling = f"{len(pool)} samples pooled by size" if len(pool) > 1 else ""
        pooling += f", from {len(studies)} studies; the number tested is the largest's" if len(studies) > 1 else ""
        yield {
            "iso3": iso3,
            "measure": "prevalence",
            "group": group,
            "year": int(np.average(pool["year"], weights=pool["n"])) + 1,
            "estimate": round(np.average(pool["estimate"], weights=pool["n"]), 3),
            "tested": studies.max(),
            "source": f"Local studies, {CREDITS['stevens_data']}",
            "note": pooling,
        }


def size_targets(figures: pd.DataFrame, curated: pd.DataFrame) -> Iterator[Row]:
    """Stevens's national shares, since surveys of size are of towns. A curated national count takes their place."""
    counted = {(row.iso3, row.group) for row in curated.query("measure == 'population'").itertuples()}
    shares = figures.query("kind == 'model_stevens' and measure == 'share' and group in ('fsw', 'msm')")
    for row in shares.to_dict("records"):
        if (row["iso3"], row["group"]) not in counted:
            yield {column: row[column] for column in ("iso3", "group", "estimate", "low", "high")} | {
                "measure": "population_share",
                "year": 2022,
                "source": "Stevens et al.'s model, via mrc-ide/naomi.resources",
                "note": "A model's estimate, in a version of October 2023. Its year and denominator are inferred",
            }


def with_curated(targets: pd.DataFrame, curated: pd.DataFrame) -> pd.DataFrame:
    """The targets, with rows that were chosen one by one in place of those of the same kind that the rules give."""

    def kinds(table: pd.DataFrame) -> pd.Series:
        detail = table["survey"].fillna(table["group"]).mask(table["part"] == "art", table["year"].gt(2010).map(str))
        return table["iso3"] + table["measure"] + detail

    return pd.concat([targets[~kinds(targets).isin(kinds(curated))], curated])


def targets(extracts: dict[str, pd.DataFrame], curated: pd.DataFrame) -> pd.DataFrame:
    key_populations = extracts["key_populations"]
    parts = {
        "surveys": survey_targets(extracts["surveys"], CREDITS),
        "key_populations": [*key_population_targets(key_populations), *size_targets(key_populations, curated)],
        "antenatal": antenatal_targets(extracts["antenatal"]),
        "art": art_targets(extracts["art"]),
    }
    table = pd.DataFrame([{"part": part, **row} for part, rows in parts.items() for row in rows])
    table = with_curated(table, curated).sort_values(["iso3", "part", "year"], kind="stable")
    return table[_TARGET_COLUMNS.split()]


def parameters(costs: pd.DataFrame, countries: pd.DataFrame) -> pd.DataFrame:
    """The rows of priors that are one country's own."""
    jones = "Jones et al. 2024, for western and central Africa"
    rows = [(iso3, "fsw_risk", 9.6, 41.0, jones) for iso3 in countries["iso3"] if iso3 not in _EASTERN_AND_SOUTHERN]
    models = {"facts": "BershteynLab/EMOD_SouthAfrica_LEN", "goals_pjnz": "AvenirHealth-org/goals-scenario"}
    for iso3, found in costs.query("measure == 'art_person_year'").groupby("iso3"):
        inputs = " and ".join(f"{cost.estimate:g} in {models[cost.source]}" for cost in found.itertuples())
        low, high = round(found["estimate"].min() / _COST_MARGIN), round(found["estimate"].max() * _COST_MARGIN)
        rows.append((iso3, "art_cost", low, high, f"Assumed, from other models' inputs for this country: {inputs}"))
    table = pd.DataFrame(rows, columns=["iso3", "name", "low", "high", "source"]).assign(distribution="lognormal")
    return table.sort_values("iso3", kind="stable")


def thresholds(costs: pd.DataFrame) -> pd.DataFrame:
    """What a DALY averted is worth: its share of GDP per head in 2015, times the latest GDP per head."""
    ochalek = "Ochalek, Lomas and Claxton 2018"
    in_2015 = costs.query("source == 'ochalek_m4'").pivot(index="iso3", columns="measure", values="estimate")
    shares = in_2015["threshold_share_of_gdp"]
    rows = []
    for gdp in costs.query("measure == 'gdp_per_head'").sort_values("year").groupby("iso3").tail(1).itertuples():
        share = shares.get(gdp.iso3, round(shares.median(), 2))
        worth = share * gdp.estimate
        of_gdp = f"{worth:,.0f} USD is {share:.0%} of the World Bank's GDP per head for {gdp.year:.0f}"
        if gdp.iso3 not in shares:
            source = f"Assumed: {of_gdp}. That share is the region's median in {ochalek}"
        elif gdp.year < 2015:
            worth = in_2015.loc[gdp.iso3, "threshold_ochalek"]
            source = f"{ochalek}, fourth method: {worth:,.0f} USD in 2015"
        else:
            source = f"{ochalek}, fourth method: {of_gdp}"
        rows.append((gdp.iso3, round(worth), source))
    return pd.DataFrame(rows, columns=["iso3", "cost_per_daly", "source"]).sort_values("iso3")


def population(people: pd.DataFrame) -> pd.DataFrame:
    """Thousands at mid-year, with a column for each band from 10-14 to 70 and over."""
    youngest = people["age"].str.extract(r"(\d+)")[0].astype(int)
    kept = people.assign(age=people["age"].mask(youngest >= 70, "70+"))[(youngest >= 10) & (people["year"] >= 1980)]
    return kept.pivot_table("thousands", ["iso3", "year", "sex"], "age", "sum").round(2).reset_index()


def fertility(rates: pd.DataFrame) -> pd.DataFrame:
    """Births per woman-year, at the middle of each five years, with a column for each band."""
    dated = rates.assign(year=(rates["year_from"] + rates["year_to"]) / 2 + 0.5).query("year_to >= 1980")
    return dated.pivot(index=["iso3", "year"], columns="age", values="rate").round(4).reset_index()


def behaviour(shares: pd.DataFrame) -> pd.DataFrame:
    """Each band's shares by partners in the last year. The rows with no country are the mean over countries."""
    kinds = ["no_sex", "cohabiting", "non_regular"]
    table = shares.assign(group=shares["sex"] + "_" + shares["age"].str.replace("-", "_"))
    table = pd.concat([table, table.groupby("group", sort=False)[kinds].mean().reset_index()])
    table[kinds] = table[kinds].div(table[kinds].sum(axis=1), axis=0).round(3)
    table["cohabiting"] = (1 - table["no_sex"] - table["non_regular"]).round(3)
    return table[["iso3", "group", *kinds]]


def regions(figures: pd.DataFrame) -> pd.DataFrame:
    """Naomi's estimates for each sex by region, and for young women by district."""
    named = figures.dropna(subset="area")
    is_region = named["source"] == "naomi_2023"
    named = named.assign(level=np.where(is_region, "region", "district"), group=named["sex"].where(is_region, "agyw"))
    named["place"] = named["area"].mask(named["area"].str.isupper(), named["area"].str.title()).str.strip()
    # Of Kenya's counties, only Nairobi is published as "Nairobi (County)".
    named["place"] = named["place"].str.removesuffix(" (County)")
    is_shared = named.groupby(["iso3", "level", named["place"].str.lower()])["area_id"].transform("nunique") > 1
    named.loc[is_shared, "place"] += " (" + named["area_id"] + ")"
    table = named.pivot(index=["iso3", "level", "place", "group"], columns="measure", values="estimate")
    table["art_coverage"] = table["art_coverage"].clip(upper=1)  # Counts on ART can outrun the estimates.
    table = table.map(lambda figure: float(f"{figure:.3g}")).reset_index()
    columns = ["iso3", "place", "level", "group", "population", "prevalence", "art_coverage", "incidence"]
    return table.sort_values(["iso3", "level"], ascending=[True, False], kind="stable")[columns]


def official(workbook: Path) -> pd.DataFrame:
    """UNAIDS' estimates with the digits that it published, such as `<500` and `3.0`."""
    book = CalamineWorkbook.from_path(workbook)
    rows = book.get_sheet_by_name(next(name for name in book.sheet_names if "Estimates_ByYear" in name)).to_python()
    header = next(row for row in rows if next(iter(_UNAIDS_SERIES)) in row)
    found = []
    for heading, (measure, group) in _UNAIDS_SERIES.items():
        first = header.index(heading)
        for row in rows:
            if isinstance(row[0], float) and "..." not in (cells := row[first : first + 3]):
                found.append((row[1], measure, group, int(row[0]), *(_as_published(cell, measure) for cell in cells)))
    table = pd.DataFrame(found, columns=["iso3", "measure", "group", "year", "estimate", "low", "high"])
    return table.sort_values("iso3", kind="stable")


def _as_published(cell: object, measure: str) -> str:
    if isinstance(cell, float):
        return str(cell) if measure in ("prevalence", "incidence") else f"{cell:.0f}"
    text = "".join(str(cell).split())
    return f"{1e6 * float(text[:-1]):.0f}" if text.endswith("m") else text


def rebuild(folder: Path, workbook: Path, out: Path) -> None:
    """Write the index and the tables, for each country that has numbers on ART."""
    extracts = {file.stem: pd.read_csv(file) for file in folder.glob("*.csv")}
    curated = pd.read_csv(HERE / "curated.csv")
    codes = extracts["art"]["iso3"]
    tables = {
        "index": index(extracts["countries"]),
        "tables/targets": targets(extracts, curated),
        "tables/parameters": parameters(extracts["costs"], extracts["countries"]),
        "tables/thresholds": thresholds(extracts["costs"]),
        "tables/population": population(extracts["population"]),
        "tables/fertility": fertility(extracts["fertility"]),
        "tables/behaviour": behaviour(extracts["behaviour"]),
        "tables/regions": regions(extracts["regions"]),
        "tables/official": official(workbook),
    }
    (out / "tables").mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        kept = table[table["iso3"].isin(codes) | table["iso3"].isna()]
        kept.to_csv(out / f"{name}.csv", index=False, lineterminator="\n", float_format="%.10g")
        print(f"{name}.csv: {len(kept):,} rows, {kept['iso3'].nunique()} countries")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("extracts", type=Path)
    parser.add_argument("workbook", type=Path)
    parser.add_argument("--out", type=Path, default=STUDIES)
    given = parser.parse_args()
    rebuild(given.extracts, given.workbook, given.out)

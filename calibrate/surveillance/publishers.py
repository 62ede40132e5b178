"""What is known of a publisher's files that the files themselves leave unsaid."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..tables.headers import fold

# WHO and the World Bank republish these estimates. Under one name, a second copy is a revision and not more data.
UNAIDS = "UNAIDS estimates"
DHS = "the DHS Program"
NAOMI_ART = "Naomi's ART file"
VIA_SPECTRUM = "via Spectrum file"
"""In a `source`, before the name of the file that passed the figure on."""

_UNAIDS_CODES = {
    "MDG_0000000029": "HIV prevalence, both sexes, 15-49 (%)",
    "SDGHIV": "HIV incidence, both sexes, all ages (per 1000)",
    "SH.DYN.AIDS.ZS": "HIV prevalence, both sexes, 15-49 (%)",
    "SH.HIV.1524.FE.ZS": "HIV prevalence, women, 15-24 (%)",
    "SH.HIV.1524.MA.ZS": "HIV prevalence, men, 15-24 (%)",
    "SH.HIV.INCD.ZS": "HIV incidence, both sexes, 15-49 (per 1000)",
    "SH.HIV.INCD.TL.P3": "HIV incidence, both sexes, all ages (per 1000)",
    "SH.HIV.ARTC.ZS": "ART coverage, both sexes, all ages (%)",
    "SH.DYN.AIDS": "People living with HIV, both sexes, 15+",
    "SH.DYN.AIDS.DH": "AIDS deaths, both sexes, all ages",
    "SH.HIV.INCD": "New HIV infections, both sexes, 15-49",
    "SH.HIV.INCD.TL": "New HIV infections, both sexes, all ages",
    "HIV_0000000001": "People living with HIV, both sexes, all ages",
    "HIV_0000000006": "AIDS deaths, both sexes, all ages",
    "HIV_0000000020": "Coverage of prevention of vertical transmission (%)",  # its name may be cut short
    "HIV_0000000009": "Number on ART, both sexes, all ages",
    "HIV_0000000024": "ART coverage, children 0-14 (%)",
    "HIV_0000000026": "New HIV infections, both sexes, all ages",
    "HIV_ARTCOVERAGE": "ART coverage, both sexes, all ages (%)",
    "SH.HIV.INCD.YG.P3": "HIV incidence, both sexes, 15-24 (per 1000)",
}
# WHO's wording, for its exports that drop the code. The second does not say that it covers all ages.
_WHO_NAMES = {
    "PREVALENCE OF HIV AMONG ADULTS AGED 15 TO 49 (%)": _UNAIDS_CODES["MDG_0000000029"],
    "NEW HIV INFECTIONS (PER 1000 UNINFECTED POPULATION)": _UNAIDS_CODES["SDGHIV"],
}
_DHS_CODES = {
    "HA_HIVP_W_HIV": "HIV prevalence, women (%)",
    "HA_HIVP_M_HIV": "HIV prevalence, men (%)",
    "HA_HIVP_B_HIV": "HIV prevalence, both sexes (%)",
}
_NAOMI_CODES = {"ART_CURRENT": "Number on ART"}
INDICATOR_CODES = _UNAIDS_CODES | _WHO_NAMES | _DHS_CODES | _NAOMI_CODES

UNAIDS_LIMITS = (100, 200, 500, 1000)
"""UNAIDS prints a small number of people as below the least of these that it is under, so `<500` is 200 to 500."""

_MODELS = {
    UNAIDS: r"unaids\b.*\bestimates?|\bspectrum\b|^unaids\W*\d*\W*$",
    "Thembisa": r"\bthembisa\b",
    "IHME GBD": r"\bgbd\b|global burden of disease",
}


class Publisher(NamedTuple):
    """Who made a file. `source` names its modelled series, and `units` the divisor for each text of its unit column."""

    name: str = ""
    source: str = ""
    units: dict[str, int | None] | None = None


def modelled_source(text: str) -> str | None:
    """The name, without its release, of the model that the text credits. Whoever passed it on is none."""
    credit = fold(re.sub(rf"\bvia [\w.-]+/\S+|{VIA_SPECTRUM}.*", "", text, flags=re.IGNORECASE))
    return next((name for name, pattern in _MODELS.items() if re.search(pattern, credit)), None)


def is_test_and_treat(title: str) -> bool:
    """Whether a sheet is named as UNAIDS names those of the treatment cascade. They are slow to load."""
    return bool(re.search(r"test\W*(?:&|and)\W*treat", fold(title)))


def is_unaids_indicator(label: str) -> bool:
    return label.upper() in _UNAIDS_CODES or label.upper() in _WHO_NAMES


def recognise(headers: Sequence[str], titles: Sequence[str], dhs_surveys: bool) -> Publisher:
    """The publisher that a table's headers and titles show, or a blank one."""
    names = {fold(header) for header in headers}
    if "val" in names and names & {"metric", "metric name"}:
        # GBD's "Percent" is HIV's share of all causes, written as a fraction.
        return Publisher("IHME", "IHME GBD", {"rate": 100_000, "percent": None})
    if names & {"n eff kish"} or {"area id", "calendar quarter", "age group", "mean"} <= names:
        return Publisher("Naomi", "Naomi" if "mean" in names else "", {"": 1})
    if {"area id", "art current"} <= names:
        return Publisher(NAOMI_ART)
    if dhs_surveys:
        return Publisher(DHS, units={"": 100})
    if credited := next(filter(None, map(modelled_source, titles)), None):
        return Publisher(source=credited)
    suffixed = sum(bool(re.fullmatch(r"\d{4}_lower", header, re.I)) for header in headers)
    if suffixed >= 5 and names & {"country", "states"}:
        return Publisher("AIDSinfo", UNAIDS)
    return Publisher()

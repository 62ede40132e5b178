"""Small Spectrum files with made-up figures, written from the layout."""

import csv
import io
import zipfile
from datetime import date

import numpy as np

MALAWI = 454
HAITI = 332
BANDS = ["2-4", *(f"{age}-{age + 4}" for age in range(5, 80, 5)), "80+"]
ADULT_BANDS = BANDS[3:10]


def band(percent, size=1000):
    """A band's prevalence, bounds and N, with the interval that a sample of 1,000 gives on the logit scale."""
    share = percent / 100
    odds = share / (1 - share) * np.exp(np.array([-1.959964, 1.959964]) / np.sqrt(1000 * share * (1 - share)))
    return [percent, *(100 * odds / (1 + odds)), size]


def survey(name, year, level=10.0, used=1, **changes):
    """A survey of both sexes at 15-49. `changes` such as `men_15_19=[...]` replace bands."""
    bands = {
        (sex, ages): band(level + at + (sex == "women"))
        for sex in ("men", "women")
        for at, ages in enumerate(ADULT_BANDS)
    }
    bands |= {(key.split("_")[0], "-".join(key.split("_")[1:])): figures for key, figures in changes.items()}
    return name, year, used, bands


class File:
    """A projection of 2000-2025. Its `blocks` are each tag's rows of values from row 2 on, and may be edited."""

    def __init__(self, *, version="6.35", country=HAITI, region="", run_in=2022, first=2000, final=2025, people=90_000):
        self.version, self.country, self.region = version, country, region
        self.years = np.arange(first, final + 1)
        self.xml = None
        # Each cohort is 2% larger than the one before, and nobody dies before 80.
        ages = np.arange(81)[:, None]
        men = (people * 1.02 ** (self.years - 2000 - ages)).round(1)
        self.population = np.array([men, 1.1 * men])
        self.with_hiv = (self.population * (ages >= 15) * [[[0.08]], [[0.12]]]).round(1)
        stages = np.tile(np.arange(1, 8) / 10, 4)
        self.blocks = {
            "FirstYear MV2": [[first]],
            "FinalYear MV2": [[final]],
            "ValidVers MV": [[version]],
            "ValidDate MV": [[(date(run_in, 3, 1) - date(1899, 12, 30)).days + 0.25]],
            "BigPop MV3": [[], *self.population[0], *self.population[1]],
            "TFR MV": [self.series(5)],
            "ASFR MV": [[], *map(self.series, (10, 25, 25, 20, 10, 7, 3))],
            "HIVBySingleAge MV2": [[], *self.with_hiv[0], *self.with_hiv[1]],
            "AidsDeathsByAge MV2": [[], *(self.with_hiv[0] / 50).round(), *(self.with_hiv[1] / 50).round()],
            "OnARTBySingleAge MV": self._interleaved(self.with_hiv / 2),
            "NewInfectionsBySingleAge MV": self._interleaved(self.with_hiv / 20),
            "AdultDistNewInfectionsCD4 MV": [[], *[np.tile([60, 20, 10, 4, 4, 1, 1], 4)] * 2],
            "AdultAnnRateProgressLowerCD4 MV": [[], stages, stages + 0.01],
            "AdultMortByCD4NoART MV": [[], stages / 2, stages / 4],
            "AdultMortByCD4WithART0to6 MV2": [stages / 5, stages / 10],
            "AdultMortByCD4WithART7to12 MV2": [stages / 10, stages / 20],
            "AdultMortByCD4WithARTGt12 MV2": [stages / 50, stages / 100],
        }
        self.on_art({year: 5000 * (year - 2004) for year in range(2005, run_in)})
        self.surveys(survey("DHS 2012", 2012))

    def series(self, figures, otherwise=0):
        """A row with a figure for each year, from one for all years or some by year."""
        return [figures.get(year, otherwise) if isinstance(figures, dict) else figures for year in self.years]

    def _interleaved(self, people):
        return [row.round(1) for men, women in zip(*people, strict=True) for row in (0 * men, men, women)]

    def on_art(self, men, percent_in=()):
        """Men's figures by year. Women's numbers are twice theirs."""
        women = {year: figure if year in percent_in else 2 * figure for year, figure in men.items()}
        flags = self.series(dict.fromkeys(percent_in, 1))
        self.blocks["HAARTBySex MV"] = [[], self.series(0), self.series(men), self.series(women)]
        self.blocks["HAARTBySexPerNum MV"] = [[], self.series(0), flags, flags]
        return self

    def surveys(self, *surveys, stem="PrevSurvey", layout="MV5"):
        slots, lists = {"MV2": (8, "MV2"), "MV3": (4, "MV"), "MV4": (5, "MV2"), "MV5": (8, "MV3")}[layout]
        labels = BANDS + ["unknown", "15-49", "50+"] * (stem == "ARTCovSurvey")
        surveys = [*surveys, *((f"Prevalence survey {slot + 1}", 1990, 0, {}) for slot in range(len(surveys), slots))]
        rows = [[]]
        for *_, bands in surveys:
            rows += [
                [],
                *([0, *bands.get((sex, ages), [0] * 4)] for sex in ("both", "men", "women") for ages in labels),
            ]
        self.blocks = {tag: block for tag, block in self.blocks.items() if not tag.startswith(stem)}
        self.blocks[f"{stem}Data {layout}"] = rows
        for position, part in enumerate(("Name", "Year", "Used")):
            self.blocks[f"{stem}{part} {lists}"] = [[each[position] for each in surveys]]
        return self

    def antenatal(self, counts, layout="MV4"):
        """By year, the numbers tested, newly positive and known to be positive."""
        rows = [self.series({year: each[at] for year, each in counts.items()}, -9999) for at in (0, 0, 1, 2)]
        self.blocks[f"ANCTestingValues {layout}"] = rows + [self.series(-9999)] * {"MV": 1, "MV2": 3}.get(layout, 5)
        return self

    def members(self):
        general = [
            *(["<Projection General>"], [], [], [], ["", "", "", self.version]),
            *(["<Projection Parameters>"], [], ["", "", "", self.country]),
            ["<Projection Parameters - Subnational Region Name2>"],
            *([], ["", "", "", self.region], ["", "", "", 3 * bool(self.region)]),
        ]
        rows = []
        for tag, block in self.blocks.items():
            rows += [[f"<{tag}>"], [], *(["", "", "", *np.asarray(row, object).tolist()] for row in block), ["<End>"]]
        members = {"a file.PJN": _csv(general), "a file.DP": _csv(rows)}
        return members | ({"a file.xml": self.xml.encode()} if self.xml else {})

    def save(self, folder, name="made-up.PJNZ"):
        return zipped(folder / name, self.members())


def _csv(rows):
    text = io.StringIO()
    csv.writer(text).writerows([["Tag", "Description", "Notes", "Data"], *rows])
    return text.getvalue().encode("utf-8-sig")


def zipped(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def array(kind, values):
    """As Java's encoder writes one, with no entry for 0 or false."""
    cells = (
        value if kind == "array" else f"<{kind}>{str(value).lower() if value is True else value}</{kind}>"
        for value in values
    )
    entries = (
        f'<void index="{at}">{cell}</void>' for at, (cell, value) in enumerate(zip(cells, values, strict=True)) if value
    )
    return f'<array class="{kind}" length="{len(values)}">{"".join(entries)}</array>'


def epp_set(name, people=1000, surveys=(), census=None, sites=None, *, is_old=False, mode="ANC"):
    """`surveys` are (name, year, percent, se). `census`, and each of `sites`, has (percent, tested) by year."""

    def yearly(figures, at):
        return array("double", [figures.get(year, (-1, -1))[at] for year in range(1985, 2026)])

    sites = sites or {}
    fields = {
        "name": f"<string>{name}</string>",
        "dataInputMode": f'<object idref="{mode}"/>',
        "pop15to49": array("double", [people] * 56),
        "censusPMTCTSurvData": yearly(census or {}, 0),
        "censusPMTCTSampleSizes": yearly(census or {}, 1),
        "siteNames": array("string", list(sites)),
        "siteSelected": array("boolean", [True] * len(sites)),
        "survData": array("array", [yearly(site, 0) for site in sites.values()]),
        "survSampleSizes": array("array", [yearly(site, 1) for site in sites.values()]),
    }
    if is_old:
        slots = [*surveys, ("", 2009, 3, 1)]
        fields["surveyIsUsed"] = array("boolean", [True] * len(surveys) + [False])
        for at, field in enumerate(("surveyYears", "surveyHIV", "surveyStandardError"), 1):
            fields[field] = array("double", [slot[at] for slot in slots])
    else:
        fields["surveyData"] = f'<object class="java.util.ArrayList">{"".join(map(_survey_object, surveys))}</object>'
    return f'<object class="epp2011.core.sets.ProjectionSet">{_properties(fields)}</object>'


def _survey_object(figures):
    def field(name, kind, value):
        return (
            f'<void method="getField"><string>{name}</string><void method="set"><{kind}>{value}</{kind}></void></void>'
        )

    name, year, percent, error = figures
    own = field("name", "string", name) + field("year", "int", year) * (year != 2009)
    totals = field("surveyHIV", "double", percent) + field("surveyStandardError", "double", error)
    body = f'{own}<void property="aggregateData">{totals}</void>'
    return f'<void method="add"><object class="epp2011.core.sets.SurveyData">{body}</object></void>'


def _properties(fields):
    return "".join(f'<void property="{name}">{value}</void>' for name, value in fields.items())


def workset(*sets, kind="GENERALIZED"):
    fields = {mode: f'<object id="{mode}"><string>{mode}</string></object>' for mode in ("ANC", "HSS")}
    fields["epidemicType"] = f"<object><string>{kind}</string></object>"
    fields["eppSetChildren"] = "".join(f'<void method="add">{each}</void>' for each in sets)
    return f'<java><object class="epp2011.core.sets.Workset">{_properties(fields)}</object></java>'

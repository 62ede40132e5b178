"""The files in `files/` give their right figures, and no change to a column alters a result in silence."""

import csv
import io
import random
import re
import shlex
from pathlib import Path

import pytest
from test_surveillance_layouts import LAYOUTS

from prepcal.calibrate.surveillance import Selection, read_surveillance
from prepcal.calibrate.surveillance.layout import find_header
from prepcal.calibrate.tables.sheets import open_sheets
from prepcal.core.errors import InputError

FILES = Path(__file__).with_name("files")
SHARE, PREVALENCE = {"unit": "proportion"}, {"measure": "prevalence"}
BOUNDS, COUNTS = "group year estimate low high", "group year positive tested"

# The file, its flags, the columns to compare, their rows, and words that a note must hold.
CASES = [
    ("starsim_calibration", SHARE | {"relative_error": 0.2}, "year estimate",
     "2005.5 0.071; 2010.5 0.062; 2015.5 0.053", "n_alive"),
    ("gam_modelled_denominator", {"place": "ZAF", "relative_error": 0.2}, "estimate", "0.574", "is no sample"),
    ("gam_modelled_denominator", {"place": "ZWE"}, "positive tested", "1020 2400", "Data_Denominator"),
    ("agecat", {}, BOUNDS, "agyw 2016.5 0.059 0.05 0.069; men_25_34 2016.5 0.094 0.081 0.109", "agecat"),
    ("faixa_etaria", {}, BOUNDS, "agyw 2015.5 0.096 0.082 0.112; women_25_34 2021.5 0.173 0.151 0.197", "Faixa"),
    ("study_year", PREVALENCE, COUNTS, "fsw 2011.5 174 600; fsw 2018.5 110 500", "study_year"),
    ("study_year", PREVALENCE | {"years": "2018"}, COUNTS, "fsw 2018.5 110 500", "study_year"),
    ("operatingunit", {"place": "Malawi"}, "place estimate low high", "Malawi 0.123 0.113 0.134", "operatingunit"),
    ("deft", {}, "positive tested design_effect", "1080 3600 2.25", ""),
    ("ci_quantile_headers", SHARE, BOUNDS, "women 2016.5 0.124 0.113 0.136", ""),
    ("statcompiler_two_totals", {}, "group estimate", "men 0.077; women 0.122", "Row 5: skipped"),
    ("naomi_anc", PREVALENCE, COUNTS, "pregnant_women 2018.5 800 10000; pregnant_women 2019.5 750 10000", "Naomi"),
    ("optima_prevalence", {}, BOUNDS,
     "fsw 2011.5 0.065 0.045 0.09; fsw 2014.5 0.055 0.035 0.08; msm 2008.5 0.04 0.025 0.06", ""),
    ("iso_date", {}, "year", "2016.9153", ""),
    ("calendar_quarter", {}, "year", "2016.875", ""),
    ("split_year", {}, "year", "2015-2017", "start of its first year"),
    ("unaids_yearly", {}, BOUNDS, "adults 2020.5 0.194 0.176 0.207", "mid-year"),
    ("naomi_art_counts", {"measure": "on_art", "indicator": "art_current", "relative_error": 0.05},
     "measure group year estimate", "on_art adults_15_plus 2018.875 21400; on_art adults_15_plus 2019.875 23100", ""),
    ("plhiv_counts", {"measure": "plhiv", "group": "adults"}, BOUNDS,
     "adults 2015.5 330000 300000 360000; adults 2020.5 350000 320000 380000", ""),
    ("above_95", {"measure": "diagnosed", "indicator": "know their status", "group": "adults"}, BOUNDS,
     "adults 2018.5 0.91 0.84 1; adults 2022.5 0.975 0.89 1", ">95"),
    ("viral_suppression", {"measure": "viral_suppression"}, BOUNDS,
     "men 2016.5 0.497 0.46 0.534; women 2016.5 0.628 0.601 0.654", ""),
    ("statcompiler_long", {}, BOUNDS, "women 2018.5 0.14 0.129 0.152", "DHS"),
    ("headerless", SHARE | PREVALENCE | {"group": "fsw", "column": ["1=year", "2=tested", "3=estimate"]}, COUNTS,
     "fsw 1998.5 108 240; fsw 2013.5 483 700; fsw 2018.5 299 520", ""),
    ("two_pairs_of_bounds", {}, BOUNDS, "women 2018.5 0.064 0.058 0.071", "at 95% were read"),
    ("iso_beside_site", {"place": "Kenya"}, "place positive tested", "Kisumu 168 400; Mombasa 75 500", ""),
    ("iso_beside_site", {"place": "ken"}, "place positive tested", "Kisumu 168 400; Mombasa 75 500", ""),
    ("percent_header_over_proportions", {}, COUNTS, "men 2016.5 760 4000; women 2016.5 1700 5000", "as the counts"),
    ("percent_header_no_counts", {}, "estimate", "0.0072; 0.0059", "may be proportions"),
    ("world_bank_code_and_unit", {}, "estimate", "0.0096; 0.0058", ""),
    ("world_bank_code_and_unit", {"unit": "percent"}, "estimate", "0.0096; 0.0058", "`unit` had no effect"),
    ("count_column_takes_the_bounds", SHARE, BOUNDS, "women_20_24 2011.5 0.29 0.26 0.32", "Count"),
    ("sex_coded_0_1", {"unit": "percent", "column": ["Gender=sex:0=men,1=women"]}, BOUNDS,
     "men 2016.5 0.008 0.003 0.014; women 2016.5 0.016 0.009 0.024", ""),
    ("one_unit_stated_one_not", {"unit": "percent"}, "measure estimate low",
     "incidence 0.0044 nan; prevalence 0.096 0.091", ""),
]  # fmt: skip


def file(name):
    return next(FILES.glob(f"{name}.*"))


@pytest.mark.parametrize(("name", "flags", "columns", "rows", "words"), CASES, ids=[case[0] for case in CASES])
def test_a_file_gives_its_right_figures(name, flags, columns, rows, words):
    reading = read_surveillance(file(name), Selection(**flags))
    found = reading.table[columns.split()].to_numpy().tolist()
    assert "; ".join(" ".join(c if isinstance(c, str) else f"{c:g}" for c in row) for row in found) == rows
    assert words in " ".join(reading.notes)


@pytest.mark.parametrize("case", [case for case in CASES if "relative_error" in case[1]], ids=lambda case: case[0])
def test_a_modelled_count_is_no_sample_and_takes_the_error_that_is_asked_for(case):
    table = read_surveillance(file(case[0]), Selection(**case[1])).table
    assert "tested" not in table and "positive" not in table
    margins = (table.high - table.low) / 2 / table.estimate
    assert margins.tolist() == pytest.approx([case[1]["relative_error"]] * len(table), rel=0.03)


def test_optimas_best_high_and_low_are_no_places():
    assert "place" not in read_surveillance(file("optima_prevalence")).table


@pytest.mark.parametrize(
    ("name", "code"),
    [("plhiv_counts", "surveillance.too_large"), ("one_unit_stated_one_not", "surveillance.needs_unit")],
)
def test_a_file_that_needs_a_flag_is_refused_without_it(name, code):
    with pytest.raises(InputError) as raised:
        read_surveillance(file(name))
    assert raised.value.notices[0].code == code


MENDED = {
    "no header": (file("headerless").read_text(), "--measure prevalence --group fsw --unit proportion"),
    "no header over bounds": ("2011,women,15-24,5,4,6", "--measure prevalence --unit percent"),
    "sexes as codes": (file("sex_coded_0_1").read_text(), "--unit percent"),
    "ages as codes": ("year,sex,age,prevalence (%)\n2018,F,1,3\n2018,F,2,5", ""),
    "an unknown estimate": ("Mwaka,Jinsi,Kiwango (%),Chini,Juu\n2017,Wanawake,11.2,9.1,13.6", ""),
    "an unknown breakdown": ("year,sex,clinic,prevalence (%)\n2018,F,Ax,3\n2018,F,Bx,5", ""),
    "two columns of years": ("begun,shown,sex,prevalence (%)\n2011,2014,F,3", ""),
    "two sample sizes": ("year,sex,prevalence (%),tested,sample size\n2018,F,3,100,200", ""),
    "n before a percentage": ("year,sex,n,%\n2018,F,20,10", "--measure prevalence"),
    "another measure": ("year,sex,ART coverage (%),on ART\n2018,F,80,5000", ""),
}


@pytest.mark.parametrize("name", MENDED)
def test_the_flags_that_a_refusal_gives_then_work(prepcal, tmp_path, name):
    text, flags = MENDED[name]
    (path := tmp_path / "synthetic.csv").write_text(text)
    refused = prepcal("data", path, *flags.split())
    assert refused.code == 2
    advice = re.search(r'(--(?:column|where) (?:"[^"]+"|\w+=[\w:]+) ?)+|(?<=add )--measure \w+', refused.err)
    assert prepcal("data", path, *flags.split(), *shlex.split(advice[0])).code == 0


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("no header over bounds", PREVALENCE | {"unit": "percent"}),
        ("sexes as codes", {"unit": "percent"}),
        ("an unknown estimate", {}),
        ("two columns of years", {}),
        ("two sample sizes", {}),
        ("n before a percentage", PREVALENCE),
    ],
)
def test_a_program_can_follow_the_settings_that_a_refusal_gives(read, name, flags):
    text, _ = MENDED[name]
    with pytest.raises(InputError) as raised:
        read(text, **flags)
    assert len(read(text, column=raised.value.notices[0].figures["settings"], **flags).table) > 0


FIXTURES = {f"{case[0]} {at}": (file(case[0]).read_text("utf-8"), case[1]) for at, case in enumerate(CASES)}
FIXTURES = {name: fixture for name, fixture in FIXTURES.items() if "headerless" not in name}
FIXTURES |= {name: (re.sub(r"(?m)^ +", "", text).strip("\n"), flags) for name, (text, flags, _) in LAYOUTS.items()}
# Finnish and Turkish, of which the reader knows no word.
TRANSLATIONS = {
    "year|period|date|quarter": ["vuosi", "dönem"],
    "sex|gender": ["sukupuoli", "cinsiyet"],
    "age": ["ikäryhmä", "yaş grubu"],
    "low|lb": ["alaraja", "alt uç"],
    "upp|high|ub": ["yläraja", "üst uç"],
    "country|area|site|place|location": ["alue", "bölge"],
    "^n$|tested|denom": ["otoskoko", "örneklem"],
    "": ["tieto", "değer"],
}
ADDED = [["15-24", "25-34"], ["women", "men"], ["2001", "2002"], ["Kenya", "Ghana"], ["0.01", "0.02"], ["900", "7000"]]
ADDED += [["urban", "rural"], ["1", "2"], ["ok"]]


def changed(rows, top, rng):
    """The rows with a column renamed, translated or added, and that column's new header."""
    rows, kind = [list(row) for row in rows], rng.choice(["rename", "translate", "add"])
    at = rng.choice([at for at, text in enumerate(rows[top]) if text])
    name = "".join(rng.choices("bcdfgjkqvxz", k=6))
    if kind == "translate":
        name = rng.choice(next(new for old, new in TRANSLATIONS.items() if re.search(old, rows[top][at].lower())))
    if kind != "add":
        rows[top][at] = name
        return rows, name
    values, at = rng.choice(ADDED), at + 1
    for index, row in enumerate(rows):
        is_data = index > top and sum(map(bool, row)) > 1
        row.insert(at, name if index == top else values[index % len(values)] if is_data else "")
    return rows, name


@pytest.mark.parametrize("fixture", FIXTURES)
def test_a_renamed_translated_or_added_column_changes_nothing_or_is_named(tmp_path, fixture):
    text, flags = FIXTURES[fixture]
    (path := tmp_path / "synthetic.csv").write_text(text, encoding="utf-8")
    clean, sheet = read_surveillance(path, Selection(**flags)).table, open_sheets(path)[0]
    rng = random.Random(fixture)
    for _ in range(15):
        rows, name = changed(sheet.rows, find_header(sheet).body - 1, rng)
        csv.writer(written := io.StringIO(), delimiter=sheet.delimiter, lineterminator="\n").writerows(rows)
        path.write_text(written.getvalue(), encoding="utf-8")
        try:
            reading = read_surveillance(path, Selection(**flags))
        except InputError as error:
            assert name in str(error), written.getvalue()
        else:
            assert reading.table.equals(clean) or name in " ".join(reading.notes), written.getvalue()

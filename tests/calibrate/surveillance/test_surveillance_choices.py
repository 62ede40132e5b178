"""Selecting, refusing and weighting. All files here are synthetic: the figures are made up."""

import subprocess
import sys

import pandas as pd
import pytest
import xlsxwriter
from scipy.special import logit

from prepcal.calibrate.surveillance import Selection, is_targets_form, read_surveillance
from prepcal.core.errors import InputError

FSW = {"group": "fsw"}
PERCENT = {"measure": "prevalence", "group": "adults", "unit": "percent"}
TWO_PLACES = "country,year,sex,prevalence (%),n\nKenya,2018,F,10,100\nKenya,2019,M,5,100\nUganda,2018,F,8,100"


def series(last=2020, extra_header="", extra=""):
    rows = (f"{year},10,8,12{extra}" for year in range(2009, last + 1))
    return "\n".join([f"year,prevalence (%),low,high{extra_header}", *rows])


# The file, the selection, the code of the first fault, and what its figures or its place must be.
REFUSALS = {
    "no unit": ("year,prevalence,n\n2018,0.2,100", FSW, "needs_unit", {}),
    "a unit against the file's": (
        "year,prevalence (%)\n2018,0.2", FSW | {"unit": "proportion"}, "unit_contradicted", {"unit": "percent"}),
    "a unit against a percent sign": ("year,incidence per 1000\n2018,2%", FSW, "percent_sign", {"row": 2}),
    "a unit that other rows rule out": (
        "Country,2018,2019\nMali,0.5,0.6\nKenya,5,6", PERCENT | {"unit": "proportion", "place": "Mali"},
        "too_large", {"limit": 1}),
    "counts in a small country": (
        "Country,2018,2019\nFiji,<100,<100\nKenya,350 000,360 000", PERCENT | {"place": "Fiji"},
        "too_large", {"look_like_counts": True}),
    "counts by their name": ("Year,People living with HIV\n2018,50", PERCENT, "only_counts", {}),
    "counts over their bounds": (
        ",New HIV infections,,\nYear,Estimate,Low,High\n2018,50,40,60", PERCENT, "only_counts", {}),
    "counts in thousands": ("Year,Prevalence (thousands)\n2018,50", PERCENT, "only_counts", {}),
    "another disease": (
        "year,Syphilis prevalence (%)\n2018,5", PERCENT, "nothing_plain", {"indicators": ["Syphilis prevalence (%)"]}),
    "another disease in the title": ("Syphilis prevalence (%)\nyear,estimate\n2018,5", FSW, "nothing_plain", {}),
    "another subject in the title": ("Prevalence of HIV drug resistance\nyear,%\n2018,5", FSW, "nothing_plain", {}),
    "a monthly rate": (
        "year,incidence per 100 person-months\n2018,1", FSW | {"indicator": "incidence"}, "not_yearly", {}),
    "an unexplained bracket": ("year,prevalence (%)\n2018,58 (2.5)", FSW, "second_number_unexplained", {}),
    "n before a percentage": ("year,n,%\n2018,20,10", PERCENT, "ambiguous_n", {"row": 1, "column": "n"}),
    "a slip of the keyboard": (
        "year,prevalence (%)\n2018,58\n2019,5O", FSW,
        "not_a_figure", {"row": 3, "column": "prevalence (%)", "text": "5O"}),
    "a slip under one year": (
        "Country,2018,2019\nMali,5,6 [7-8]", PERCENT,
        "bounds_out_of_order", {"row": 2, "column": "2019", "subject": "2019"}),
    "bounds the wrong way round": ("year,prevalence (%),low,high\n2018,58,64,53", FSW, "bounds_out_of_order", {}),
    "one bound": ("year,prevalence (%),low,high\n2018,58,53,", FSW, "one_bound", {"has_low": True}),
    "more positive than tested": ("year,HIV positive,tested\n2018,200,20", FSW, "more_than_tested", {}),
    "an ambiguous separator": (
        "year;prevalence (%);n\n2018;10;1.234", FSW, "doubtful_decimal_mark", {"column": "n", "text": "1.234"}),
    "a year that is not one": ("year,prevalence (%)\n18,10", FSW, "unreadable_year", {"row": 2}),
    "a misspelt place": (TWO_PLACES, {"place": "Kenyaa"}, "no_such_place", {"near": ["Kenya"]}),
    "a group that is not there": (TWO_PLACES, FSW, "no_such_group", {"offered": ["men", "women"], "like": None}),
    "everyone's figure as women's": (
        "year,Prevalence 15-49 (%)\n2018,5", {"group": "women"}, "no_such_group", {"offered": ["adults"]}),
    "years that are not there": (TWO_PLACES, {"years": "2001-2005"}, "no_such_years", {"offered": ["2018", "2019"]}),
    "a measure that is not there": (
        TWO_PLACES, {"measure": "incidence"}, "no_such_measure", {"offered": ["prevalence"]}),
    "a place with no figures": ("Country,2018\nIndia,...\nKenya,5", PERCENT | {"place": "IND"}, "all_blank", {}),
    "several places in a fit": (TWO_PLACES, {"fitting": True}, "several_places", {"offered": ["Kenya", "Uganda"]}),
    "no uncertainty in a fit": ("year,prevalence (%)\n2018,10", FSW | {"fitting": True}, "needs_uncertainty", {}),
    "prose": ("These are notes.\nThey hold no table.", {}, "no_table", {}),
}  # fmt: skip


def refusal(read, *given, **flags):
    with pytest.raises(InputError) as raised:
        read(*given, **flags)
    return raised.value.notices


@pytest.mark.parametrize("name", REFUSALS)
def test_a_doubtful_file_is_refused_with_its_cause_and_place(read, tmp_path, name):
    text, flags, code, expected = REFUSALS[name]
    first = refusal(read, text, **flags)[0]
    assert first.code.partition(".")[2] == code
    assert first.file == str(tmp_path / "synthetic.csv")
    found = {"row": first.row, "column": first.column, "subject": first.subject, **first.figures}
    assert {key: found[key] for key in expected} == expected
    assert str(first).count("synthetic.csv") == 1


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("year,Crude prevalence (%),Weighted prevalence (%)\n2018,50,58", FSW, "Choose with .*indicator"),
        ("year,wealth,prevalence (%)\n2018,Low,9\n2018,High,5", FSW, "where.*wealth=Low"),
        ("year,prevalence (%),n\n2018,58,3,100", FSW, "more cells"),
        ("year,prevalence (%),n,note\n2018,0,3,100,", FSW, "'0,3' may be one"),
        (TWO_PLACES, {"years": "2019-2018"}, "earlier year first"),
        (TWO_PLACES, {"relative_error": 20}, "0.2 for 20%"),
        ("year,group,prevalence (%)\n2018,Sex workers,50", FSW, "group='sex_workers=fsw'"),
    ],
)
def test_a_refusal_says_how_to_mend_it(read, text, flags, words):
    with pytest.raises(InputError, match=words):
        read(text, **flags)


def test_every_missing_option_is_named_at_once(read):
    codes = [each.code for each in refusal(read, "Country,Value\nKenya,5")]
    assert codes == [f"surveillance.needs_{name}" for name in ("measure", "group", "years", "unit")]


@pytest.mark.parametrize(
    ("label", "group"),
    [
        ("AGYW", "agyw"),
        ("Young women", "agyw"),
        ("Females 15 to 24 years", "agyw"),
        ("women_25_34", "women_25_34"),
        ("Men (15\u201349)", "men"),
        ("Men and women aged 15-49", "adults"),
        ("Adults (15+)", "adults_15_plus"),
        ("Women \u226525", "women_25_plus"),
        ("Children (0-14)", "children_0_14"),
        ("Men who have sex with men", "msm"),
        ("Male clients of female sex workers", "clients"),
        ("Sex workers", "sex_workers"),
        ("FSW 18-24", "fsw_18_24"),
        ("Partners of FSW", "fsw_partners"),
        ("Truck drivers", "truck_drivers"),
    ],
)
def test_groups_are_named_from_their_usual_spellings(read, label, group):
    assert read(f"year,group,prevalence (%)\n2018,{label},5").table.group.tolist() == [group]


def test_a_title_narrows_the_groups_beneath_it(read):
    text = "HIV prevalence (%) among truck drivers in Kenya\nyear,sex,estimate\n2018,Male,5"
    assert read(text).table.group.tolist() == ["men_truck_drivers"]


def test_ages_may_be_in_two_columns(read):
    table = read("year,age_min,age_max,sex,prevalence (%)\n2018,15,34,F,20").table
    assert table.to_numpy().tolist() == [["prevalence", "women_15_34", "2018.5", 0.2, "2018"]]


def test_a_column_of_infections_keeps_only_hiv(read):
    assert read("year,test,prevalence (%)\n2018,HIV,9\n2019,HSV-2,55", **FSW).table.estimate.tolist() == [0.09]


def test_a_bare_number_is_not_taken_for_a_sample_size(read):
    assert "tested" not in read("Year,Prevalence (%),Number\n2018,5,1400000", **FSW).table


def test_groups_are_mapped_and_named_places_can_be_fitted_together(read):
    table = read(TWO_PLACES, fitting=True, place="KE, uganda", group="women=fsw").table
    assert table[["group", "place", "estimate"]].to_numpy().tolist() == [["fsw", "Kenya", 0.1], ["fsw", "Uganda", 0.08]]


def test_areas_of_one_name_in_two_countries_stay_apart(read):
    text = "country,region,year,prevalence (%),n\nKenya,Central,2018,4,100\nMalawi,Central,2018,7,100"
    with pytest.raises(InputError, match="'Central, Kenya', 'Central, Malawi'"):
        read(text, fitting=True, place="Central", **FSW)
    assert read(text, fitting=True, place="Central, Malawi", **FSW).table.estimate.tolist() == [0.07]


def test_a_total_is_preferred_to_its_parts_unless_one_is_asked_for(read):
    text = "year,wealth,prevalence (%)\n2018,Poorest,9\n2018,Total,5"
    assert read(text, **FSW).table.estimate.tolist() == [0.05]
    assert read(text, where="wealth=poorest", **FSW).table.estimate.tolist() == [0.09]


def test_a_repeated_row_counts_once_and_is_reported(read):
    reading = read("year,prevalence (%),n\n2018,9,100\n2018,9,100", **FSW)
    assert len(reading.table) == 1
    assert "Row 3: skipped, as an earlier row gives the same figures." in reading.notes
    (repeat,) = (each for each in reading.notices if each.code == "repeats.same_figures")
    assert repeat.rows == (3,)
    assert repeat.file.endswith("synthetic.csv")


def test_a_standard_error_gives_an_interval_of_that_width_on_the_logit_scale(read):
    row = read("year,prevalence (%),SE\n2018,20,2", **FSW).table.iloc[0]
    assert logit([row.low, row.high]) - logit(0.2) == pytest.approx([-0.245, 0.245], abs=1e-4)


def test_flags_give_an_uncertainty_only_to_rows_that_have_none(read):
    text = "year,incidence per 1000,low,high\n2010,10,,\n2018,5,4,6"
    sized = read(text, fitting=True, sample_size=2000, **FSW).table
    assert (sized.events[0], sized.person_years[0], sized.low[1]) == (20, 2000, 0.004)
    assert pd.isna(sized.person_years[1])
    relative = read(text, fitting=True, relative_error=0.2, **FSW).table
    assert relative.high.tolist() == pytest.approx([0.012214, 0.006], rel=1e-4)


@pytest.mark.parametrize("level", ["0.9", "90%"])
def test_a_column_may_give_the_level(read, level):
    assert read(f"year,prevalence (%),low,high,level\n2018,10,5,20,{level}", **FSW).table.level.tolist() == [0.9]


@pytest.mark.parametrize("fitting", [False, True])
def test_a_yearly_series_keeps_every_row_and_fits_one_year_in_five(read, fitting):
    reading = read(series(), fitting=fitting, **FSW)
    assert len(reading.table) == 12
    assert reading.table.query("weight == 1").year.tolist() == ["2010.5", "2015.5", "2020.5"]
    assert reading.table.weight.sum() == 3
    (thinned,) = (each for each in reading.notices if each.code == "surveillance.modelled_series")
    assert thinned.figures == {"rule": "thin", "every": 5, "fitted": ["2010", "2015", "2020"]}


def test_a_series_can_be_down_weighted_or_left_whole(read):
    assert set(read(series(), series="weight", **FSW).table.weight) == {0.25}
    assert "weight" not in read(series(), series="all", **FSW).table


def test_a_few_years_of_a_series_are_still_a_series(read):
    assert read(series(), years="2018-2020", **FSW).table.weight.tolist() == [0, 0, 1]


def test_yearly_surveys_with_sample_sizes_are_not_thinned(read):
    assert "weight" not in read(series(extra_header=",n", extra=",500"), **FSW).table


def test_releases_of_one_series_share_a_source(read):
    sources = {
        read(series(year, ",source", f",UNAIDS {year + 1} estimates"), group="adults").table.source[0]
        for year in (2019, 2020)
    }
    assert sources == {"UNAIDS estimates"}


def test_a_rare_faulty_row_is_skipped_only_when_looking_through_many_places(read):
    text = "\n".join(
        ["site,year,prevalence (%),low,high", *(f"S{i},2018,10,8,12" for i in range(30)), "Z,2018,9,80,12"]
    )
    reading = read(text, **FSW)
    assert len(reading.table) == 30
    skipped = [each.figures["cause"] for each in reading.notices if each.code == "surveillance.row_skipped"]
    assert [cause.row for cause in skipped] == [32]
    assert refusal(read, text, place="Z", **FSW) == skipped


def write_estimates(path, sheets):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("Notes").write(0, 0, "Synthetic figures")
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            sheet.write_column(0, 0, ["HIV estimates with uncertainty bounds", "Source: UNAIDS 2025 estimates"])
            names = [
                "Young women (15-24) prevalence (%)",
                "Adults living with HIV",
                "Adults (15-49) incidence (per 1000)",
            ]
            for block, name in enumerate(names, 1):
                sheet.merge_range(3, 3 * block, 3, 3 * block + 2, name)
                sheet.write_row(4, 3 * block, ["Estimate", "Low", "High"])
            for index, row in enumerate(rows, 5):
                sheet.write_row(index, 0, row)
    return path


KENYA = [2024, "KEN", "Kenya", 2.4, "<0.1", 3.5, "1.3 m", "1.2 m", "1.5 m", 0.7, 0.5, 1.1]
MALI = [2024, "MLI", "Mali", "...", "...", "...", "90 000", "80 000", "99 000", 0.3, 0.2, 0.4]


def test_a_workbook_that_holds_one_table_twice_is_read_once(tmp_path):
    path = write_estimates(tmp_path / "synthetic.xlsx", {"ByYear": [KENYA, MALI], "ByArea": [MALI, KENYA]})
    assert read_surveillance(path, Selection(place="Kenya")).table.to_numpy().tolist() == [
        ["incidence", "adults", "2024.5", 0.0007, 0.0005, 0.0011, "Kenya", "UNAIDS estimates", "2024"],
        ["prevalence", "agyw", "2025", 0.024, 0, 0.035, "Kenya", "UNAIDS estimates", "2024"],
    ]


def test_sheets_that_differ_need_a_choice(tmp_path):
    path = write_estimates(tmp_path / "synthetic.xlsx", {"East": [KENYA], "West": [MALI]})
    (several,) = refusal(read_surveillance, path)
    assert (several.code, several.figures) == ("surveillance.several_sheets", {"offered": ["East", "West"]})
    assert read_surveillance(path, Selection(sheet="west")).table.estimate.tolist() == [0.0003]


def test_a_cell_shown_as_a_percentage_is_not_divided_twice(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "synthetic.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["Year", "HIV prevalence (%)"])
        sheet.write(1, 0, 2018)
        sheet.write(1, 1, 0.583, book.add_format({"num_format": "0.0%"}))
    assert read_surveillance(path, Selection(**FSW)).table.estimate.tolist() == [0.583]


def test_a_dataframe_reads_as_its_file_does(read):
    frame = pd.DataFrame({"year": [2018, 2019], "prevalence (%)": [5.5, None], "n": [200, 100]})
    assert read_surveillance(frame, Selection(**FSW)).table.equals(read(frame.to_csv(index=False), **FSW).table)


@pytest.mark.parametrize(
    ("header", "ours"),
    [
        ("measure,group,year,estimate,low,high,note", True),
        ("Measure,Group,Year,Events,Person years", True),
        ("measure,group,year,estimate,low,hihg", True),
        ("measure,group,year,estimate,lower,upper", False),
        ("measure,group,year,estimate,low,high,country", False),
        ("indicator,group,year,estimate,low,high", False),
    ],
)
def test_our_own_form_is_told_from_one_that_only_resembles_it(header, ours):
    assert is_targets_form(pd.DataFrame(columns=header.split(","))) is ours


def test_the_readers_import_nothing_heavy():
    code = "import sys, prepcal.calibrate.surveillance; print(*{'pandas', 'pytensor', 'pymc'} & sys.modules.keys())"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"


def test_printed_targets_read_back_with_their_weights(read):
    printed = read(series(), place="Bigtown", **FSW).table
    again = read(printed.to_csv(index=False), years="2015-2016", group="fsw=women").table
    assert again.to_numpy().tolist() == [
        ["prevalence", "women", "2015.5", 0.1, 0.08, 0.12, "Bigtown", 1, "2015"],
        ["prevalence", "women", "2016.5", 0.1, 0.08, 0.12, "Bigtown", 0, "2016"],
    ]
    (absent,) = refusal(read, printed.to_csv(index=False), place="Elsewhere")
    assert (absent.code, absent.column, absent.figures["offered"]) == (
        "surveillance.no_such_value",
        "place",
        ["Bigtown"],
    )


def test_a_row_of_units_is_part_of_the_header(read):
    assert read("year,incidence,low,high\n,per 1000,,\n2018,5,4,6", **FSW).table.high.tolist() == [0.006]


def test_a_region_with_a_blank_country_is_not_given_to_the_country_above(read):
    text = "country,region,year,prevalence (%)\nZambia,AFR,2018,11\n,AFR,2018,4"
    assert read(text, place="Zambia", group="adults").table.estimate.tolist() == [0.11]


def test_a_blank_among_stated_sexes_is_not_both_sexes(read):
    text = "year,sex,age,prevalence (%)\n2018,Women,15-24,9\n2018,,15-49,19"
    assert read(text).table.group.tolist() == ["adults_sex_unstated", "agyw"]

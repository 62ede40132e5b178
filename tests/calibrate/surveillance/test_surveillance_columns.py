"""Columns, times and samples in words that the reader does not know. All figures are made up."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xlsxwriter

from prepcal.calibrate.surveillance import Selection, explain_columns, read_surveillance
from prepcal.calibrate.tables import sheets
from prepcal.core.errors import InputError

FSW = {"group": "fsw"}


def test_a_file_with_no_known_header_is_read_by_its_values(read):
    text = "Mkoa,Wakati,Jinsi,Rika,Kiwango,Chini,Juu\nMbeya,2017,Wanawake,15-24,11.2,9.1,13.6"
    reading = read(text, column=["Kiwango=estimate:prevalence, percent"])
    assert reading.table.to_numpy().tolist() == [["prevalence", "agyw", "2017.5", 0.112, 0.091, 0.136, "Mbeya", "2017"]]
    assert all(name in " ".join(reading.notes) for name in ("Mkoa", "Wakati", "Jinsi", "Rika", "Chini", "Juu"))


@pytest.mark.parametrize(("header", "young", "older"), [("a,b", "15,24", "25,34"), ("ikä", "15-24 v", "25-34 v")])
def test_ages_are_found_under_any_header(read, header, young, older):
    text = f"year,sex,{header},prevalence (%)\n2011,F,{young},5\n2016,F,{older},7"
    assert read(text).table.group.tolist() == ["agyw", "women_25_34"]


def test_thousands_with_spaces_are_no_ages(read):
    assert (
        read("year,sex,prevalence (%),alive\n2011,F,5,1 310 000\n2016,F,6,15 249").table.group.tolist() == ["women"] * 2
    )


def test_nothing_is_called_unstated_while_a_column_is_unread(read):
    assert "No ages are stated" in " ".join(read("year,sex,prevalence (%)\n2011,F,5").notes)
    assert "No ages are stated" not in " ".join(read("year,sex,band,prevalence (%)\n2011,F,B,5").notes)


def test_an_empty_column_of_bounds_does_not_displace_a_full_one(read):
    text = "year,count_lower,count_estimate,count_upper,prop_lower,prop_estimate,prop_upper\n2011,,,,0.1,0.2,0.3"
    assert read(text, measure="prevalence", **FSW).table[["low", "high"]].to_numpy().tolist() == [[0.1, 0.3]]


@pytest.mark.parametrize(
    ("header", "cells", "tested"),
    [
        ("denominator", "900", 900),
        ("denominator", "9000", None),
        ("denominator,source", "9000,Household survey", 9000),
        ("denominator,source", "900,Modèle national", None),
        ("denominator,source", "900,Size estimation and HIV survey", 900),
        ("N", "4500000", None),
        ("tested", "4500000", 4500000),
        ("population", "900", None),
        ("cases", "90", None),
    ],
)
def test_a_sample_size_needs_evidence(read, header, cells, tested):
    reading = read(f"year,prevalence (%),{header}\n2011,10,{cells}", **FSW)
    assert reading.table.iloc[0].get("tested") == tested
    assert header.split(",")[0] in " ".join(reading.notes)


@pytest.mark.parametrize(
    ("cell", "time"),
    [
        ("2016", "2016.5"),
        ("2016.25", "2016.25"),
        ("2016/17", "2016-2018"),
        ("2017 Q3", "2017.625"),
        ("2019-H2", "2019.75"),
        ("juillet 2017", "2017.5417"),
        ("Oct 2015 - Mar 2016", "2015.75-2016.25"),
        ("15/03/2019", "2019.2"),
        ("20190315", "2019.2"),
        ("43539", "2019.2"),
    ],
)
def test_a_time_keeps_its_place_in_the_year(read, cell, time):
    assert read(f"period,prevalence (%)\n{cell},5", **FSW).table.year.tolist() == [time]


def test_a_time_that_is_only_partly_understood_says_so(read):
    assert "'maaliskuu 2018'" in " ".join(read("period,prevalence (%)\nmaaliskuu 2018,5", **FSW).notes)
    doubtful = "date,prevalence (%)\n01/12/2016,5"
    assert "year:dmy" in " ".join(read(doubtful, **FSW).notes)
    assert read(doubtful, column=["date=year:dmy"], **FSW).table.year.tolist() == ["2016.9153"]


@pytest.mark.parametrize(
    ("release", "times"), [(2022, ["2020.5", "2021", "2020.5"]), (2023, ["2020.5", "2021", "2021"])]
)
def test_unaids_stocks_are_at_year_end_since_2023_and_numbers_on_art_always(read, release, times):
    text = f'year,incidence per 1000,on ART,prevalence (%),source\n2020,4,"815,938",9,UNAIDS {release} estimates'
    table = read(text, measure="incidence,on_art,prevalence", group="adults").table
    assert table.year.tolist() == times and table.estimate.tolist() == [0.004, 815938, 0.09]
    assert set(read(text, group="adults", timing="start").table.year) == {"2020"}


@pytest.mark.parametrize(
    "flag", [{"sheet": "1"}, {"sample_size": 9}, {"relative_error": 0.2}, {"every": 3}, {"timing": "end"}]
)
def test_a_flag_that_had_no_effect_says_so(read, flag):
    notes = read("date,prevalence (%),low,high\n2016-12-01,5,4,6", **FSW, **flag).notes
    assert f"`{next(iter(flag))}` had no effect" in " ".join(notes)


def test_columns_are_explained_even_where_the_file_is_refused(prepcal, tmp_path):
    (path := tmp_path / "synthetic.csv").write_text("year,sex,agecat,prevalence,tag\n2016,F,15-24,5,x1")
    refused = prepcal("data", path, "--explain")
    assert refused.code == 2 and "\n".join(explain_columns(path)) in refused.err
    lines = read_surveillance(path, Selection(unit="percent", column=["tag=ignore"])).columns
    assert "age, by its values" in lines[4] and "ignored, by `column`" in lines[6]


def test_our_own_form_keeps_every_column_when_rows_are_selected(read):
    text = "measure,group,date,estimate,se,deff\nprevalence,fsw,2011-03-01,0.2,0.01,2\nprevalence,fsw,2015-03-01,0.3,,"
    rows = read(text, years="2011").table.to_dict("records")
    assert rows == [
        {"measure": "prevalence", "group": "fsw", "estimate": 0.2, "date": "2011-03-01", "se": 0.01, "deff": "2"}
    ]


def test_an_optima_databook_gives_each_measure_from_its_own_sheet(tmp_path):
    years = ["", "", 2015, 2020, "", "Assumption"]
    book = {
        "Populations": [
            ["Populations"],
            ["", "Short name", "Long name", "Age from", "Age to"],
            [1, "FSW", "FSW", 15, 49],
        ],
        "Population size": [["Population size"], ["", *years], ["", "FSW", "best", 9000, 9500, "OR"]],
        "HIV prevalence": [
            ["HIV prevalence"],
            ["", *years],
            *(["", "FSW", name, value, "", "OR"] for name, value in (("high", "9%"), ("best", "6%"), ("low", "4%"))),
        ],
        "Testing & treatment": [
            ["Percentage of population tested for HIV in the last 12 months"],
            years,
            ["", "FSW", "40%", "50%", "OR"],
            [],
            ["Number of people on treatment"],
            years,
            ["", "Total", 1200, 3400, "OR"],
        ],
    }
    with xlsxwriter.Workbook(path := tmp_path / "synthetic.xlsx") as workbook:
        for title, rows in book.items():
            sheet = workbook.add_worksheet(title)
            for index, row in enumerate(rows):
                sheet.write_row(index, 0, row)
    table = read_surveillance(path).table
    assert table[["group", "estimate", "low", "high"]].to_numpy().tolist() == [["fsw", 0.06, 0.04, 0.09]]
    table = read_surveillance(path, Selection(measure="on_art", group="adults")).table
    assert table.estimate.tolist() == [1200, 3400]


def test_a_number_of_people_is_read_however_its_thousands_are_marked(read):
    text = "year;people living with HIV\n2001;1000 000\n2008;815,938\n2015;815.938"
    assert read(text, measure="plhiv", **FSW).table.estimate.tolist() == [1e6, 815938, 815938]


def test_running_out_of_memory_is_a_sentence(read, monkeypatch):
    def run_out(*_):
        raise MemoryError

    monkeypatch.setattr(sheets, "split_rows", run_out)
    with pytest.raises(InputError, match="too large for the memory"):
        read("year,prevalence (%)\n1999,7", **FSW)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_a_file_of_90_mb_is_read_within_a_gigabyte(tmp_path):
    header, row = "country,year,sex,age,prevalence (%),lower,upper\n", "Kenya,2018,female,15-49,6.4,5.8,7.1\n"
    (path := tmp_path / "huge.csv").write_text(header + row.replace("Kenya", "Ghana") * 2_500_000 + row)
    command = [
        "sh",
        "-c",
        'ulimit -v 1048576; exec "$0" -m prepcal.calibrate data "$1" --place KEN',
        sys.executable,
        path,
    ]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.splitlines()[1:] == ["prevalence,women,2018.5,0.064,0.058,0.071,Kenya,2018"]


CLEAN = "site,year,sex,start age,end age,HIV prevalence (%),low,high\n"
CLEAN += "Th\u00e8s,2011,F,15,24,5,4,6\nTh\u00e8s,2016,F,15,24,7,6,8"


@pytest.mark.parametrize(
    ("clean", "saved"),
    [
        ("Th\u00e8s,2016", "The\u0300s,2016"),
        ("Th\u00e8s,2016", "TH\u00c8S.,2016"),
        ("2016", '"2,016"'),
        ("15,24", "15.0,24.0"),
        ("low,high", "CI 2.5,CI 97.5"),
        ("HIV prevalence", "HIVPREVALENCE"),
        ("7,6,8", "7,6,8\nTotal,,,,,12,10,14"),
    ],
)
def test_a_copy_as_people_save_it_reads_the_same(read, clean, saved):
    assert read(CLEAN.replace(clean, saved)).table.equals(read(CLEAN).table)


def test_a_run_keeps_the_flags_that_read_its_files(prepcal, tmp_path):
    parent = shutil.copytree(Path(__file__).parents[2] / "release/587d67a/stored/nuts", tmp_path / "run0")
    for step, year in enumerate((2012, 2014), 1):
        (path := tmp_path / f"{year}.csv").write_text(f"year,kiwango,n\n{year},20,30")
        flags = ("--column", "kiwango=estimate:prevalence, percent", "--group", "adults", "--explain")
        done = prepcal("update", parent, "--data", path, *flags, "--out", parent := tmp_path / f"run{step}")
        assert done.code == 0 and "by --column" in done.err
    flags = {"group": "adults", "column": ["kiwango=estimate:prevalence, percent"]}
    kept = json.loads((parent / "run.json").read_text(encoding="utf-8"))["data_files"]
    assert kept == [{"file": "2012.csv", "flags": flags}, {"file": "2014.csv", "flags": flags}]

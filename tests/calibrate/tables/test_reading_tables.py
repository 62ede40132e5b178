"""However a table was saved, it reads as the clean one does or is refused. All figures are synthetic."""

import datetime

import pandas as pd
import pytest
import xlsxwriter
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from prepcal.calibrate.tables import read_table, sheets
from prepcal.calibrate.tables.cells import decimal_mark, parse_number
from prepcal.core.errors import InputError
from prepcal.core.notices import Location

CLEAN = "name,estimate,person_years\nCôte,0.25,1200\nb,-1.5,\n"
EXPECTED = [("Côte", 0.25, 1200), ("b", -1.5, None)]
EITHER = {"small": "1.234", "large": "1234"}


def read(source):
    return read_table(
        source, required=["name"], optional=["estimate", "person_years", "weight"], numeric=["estimate", "person_years"]
    )


def values(source):
    return [(row.text("name"), row.number("estimate"), row.number("person_years")) for row in read(source).rows]


def refusal(source):
    with pytest.raises(InputError) as caught:
        values(source)
    (found,) = caught.value.notices
    assert str(found)
    return found


@pytest.fixture
def save(tmp_path):
    def save_file(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save_file


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("0.25", "\uff10\uff0e\uff12\uff15"),
        f"```csv\n{CLEAN}```\n",
        "Données révisées ".encode() + b"\x96\n" + CLEAN.encode(),
        "sep=|\n" + CLEAN.replace(",", "|"),
        "name;estimate;person_years\nCôte;0,25;1.200\nb;-1,5;NA\n",
        'name,estimate,person_years\nCôte,"0,25",1\u00a0200\nb,"\u22121,5"\n',
        'name,estimate,person_years\nCôte, 0.25 , "1,200"\nb,-15e-1,n/a\n',
        "Priors, as agreed, in 2020\n\n;NAME;;Estimate;Person years;\n;Côte;;0,25;1200;\n;;;;;\n;b;;-1,5;;\n",
        "name,estimate,person-years\nCôte,0.25,1200,\nb,-1.5,,\n",
    ],
)
def test_a_table_reads_as_the_clean_one_however_it_was_saved(save, content):
    assert values(save(content)) == EXPECTED


def test_a_cyrillic_code_page_is_told_from_a_western_one(save):
    name = "Распространенность среди взрослого населения"
    assert values(save(f"name,estimate\n{name},1\n".encode("cp1251")))[0][0] == name


@pytest.mark.parametrize(
    ("content", "code", "row", "column", "figures"),
    [
        ("", "empty", None, None, {}),
        (bytes(range(256)), "binary", None, None, {}),
        (b"PK\x03\x04 cut short", "damaged_workbook", None, None, {}),
        ("<!DOCTYPE html><html></html>", "document", None, None, {}),
        ("estimate,weight\n1,1\n", "missing_column", 1, "name", {}),
        ("name,estimate,Estimate\na,1,2\n", "repeated_column", 1, "estimate", {}),
        ("name,wieght\na,1\n", "misspelt_column", 1, "wieght", {"meant": "weight"}),
        ("name,estimate (%)\na,1\n", "misspelt_column", 1, "estimate (%)", {"meant": "estimate"}),
        ("name,estimate\na,0,5\n", "extra_cell", 2, None, {"text": "5"}),
        ("name,estimate,person_years\na,0,5,\n", "split_number", 2, None, {"text": "0,5"}),
        ('name,estimate\n"a,1\nb,2\n', "unclosed_quote", 2, None, {}),
        ("name;estimate\na;1.234\n", "doubtful_decimal_mark", None, "estimate", EITHER),
        ("name;estimate\na;0,5\nb;0.5\nc;1,234\n", "doubtful_decimal_mark", None, "estimate", EITHER),
        ('name,estimate\na,"1,234"\n', "doubtful_decimal_mark", None, "estimate", EITHER),
        ("name,estimate\na,1e999\n", "not_finite", None, "estimate", {}),
        ("name,estimate\na,inf\n", "not_a_number", None, "estimate", {"text": "inf"}),
        ("name,estimate\na,1 2\n", "not_a_number", None, "estimate", {}),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause_and_place(save, content, code, row, column, figures):
    found = refusal(save(content))
    assert (found.code, found.row, found.column) == (f"table.{code}", row, column)
    assert figures.items() <= found.figures.items()


def test_a_missing_file_a_folder_and_an_oversized_file_are_refused(save, tmp_path, monkeypatch):
    path = save(CLEAN)
    assert refusal(tmp_path / "tabel.csv").figures["suggestion"].figures == {"name": "table.csv"}
    assert refusal(tmp_path).code == "table.is_folder"
    monkeypatch.setattr(sheets, "MAX_BYTES", 10)
    assert refusal(path).code == "table.too_large"


def test_rows_are_numbered_as_a_spreadsheet_shows_them_and_marks_are_reported(save):
    table = read(save('Title\n\nname,estimate,Remark\n\'=a,45%,"two\nlines"\n\nb,<0.1,\n'))
    assert (table.columns, table.ignored) == (["name", "estimate"], ["Remark"])
    assert [
        (row.where.rows, row.text("name"), row.number("estimate"), row.is_percent("estimate"), row.is_below("estimate"))
        for row in table.rows
    ] == [((4,), "=a", 45, True, False), ((6,), "b", 0.1, False, True)]


def test_a_file_that_changed_is_read_afresh(save):
    assert [values(save(f"name,estimate\na,{figure}\n"))[0][1] for figure in (1, 2)] == [1, 2]


def test_a_dataframe_reads_as_its_file_does(save):
    assert values(pd.read_csv(save(CLEAN), index_col="name")) == EXPECTED


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
def test_a_workbook_gives_percentages_as_they_are_shown(tmp_path, suffix):
    path = tmp_path / f"table.{suffix}"
    book = xlsxwriter.Workbook(path) if suffix == "xlsx" else xlwt.Workbook()
    add = book.add_worksheet if suffix == "xlsx" else book.add_sheet
    add("Read me").write(0, 0, "Synthetic")
    sheet = add("Data")
    sheet.write(1, 1, "name")
    sheet.write(1, 2, "estimate")
    for row, (stored, code) in enumerate([(0.07, "0%"), (45, '0"%"'), (0.45, "0.00")], 2):
        style = book.add_format({"num_format": code}) if suffix == "xlsx" else xlwt.easyxf(num_format_str=code)
        sheet.write(row, 1, 2017)
        sheet.write(row, 2, stored, style)
    book.close() if suffix == "xlsx" else book.save(path)
    rows = read(path).rows
    assert [(row.number("estimate"), row.is_percent("estimate")) for row in rows] == [
        (7, True),
        (45, True),
        (0.45, False),
    ]
    assert (rows[0].text("name"), rows[0].where) == ("2017", Location(str(path), "Data", (3,)))


def test_a_figure_that_a_spreadsheet_made_a_date_is_refused(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "table.xlsx", {"default_date_format": "d-mmm"}) as book:
        book.add_worksheet().write_row(0, 0, ["name", "estimate"])
        book.worksheets()[0].write_row(1, 0, ["a", datetime.date(2020, 5, 1)])
    assert refusal(path).figures["is_date"]


@settings(derandomize=True, database=None, deadline=None, max_examples=400)
@given(st.integers(-(10**9), 10**9), st.integers(0, 4), st.sampled_from([".", ".,", ". ", ".'", ",", ",.", ",\u202f"]))
def test_a_number_is_right_under_its_mark_and_never_wrong_without_one(digits, decimals, marks):
    number = digits / 10**decimals
    text = f"{number:,.{decimals}f}".translate({ord("."): marks[0], ord(","): marks[1:]})
    assert parse_number(text, marks[0]).value == number
    try:
        assert parse_number(text, decimal_mark([text])).value == number
    except InputError as error:
        assert error.notices[0].code == "table.doubtful_decimal_mark"


@pytest.mark.parametrize(("cached", "shown"), [("#DIV/0!", "#DIV/0!"), ("", "=1/0")])
def test_a_failed_or_uncalculated_formula_is_not_a_blank(tmp_path, cached, shown):
    with xlsxwriter.Workbook(path := tmp_path / "table.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["name", "estimate"])
        sheet.write(1, 0, "a")
        sheet.write_formula(1, 1, "=1/0", None, cached)
    assert refusal(path).figures["text"] == shown


def test_an_error_in_an_old_workbook_is_not_a_blank(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    sheet.write(0, 0, "name")
    sheet.write(0, 1, "estimate")
    sheet.row(1).set_cell_error(1, "#REF!")
    book.save(path := tmp_path / "table.xls")
    assert refusal(path).figures["text"] == "#REF!"

"""Workbooks with a far cell, an odd sheet or a formula that was never calculated. All figures are synthetic."""

import datetime
import re
import zipfile

import pytest
import xlsxwriter
import xlwt

from prepcal.calibrate.surveillance import Selection, read_surveillance
from prepcal.calibrate.tables import read_table, workbook
from prepcal.calibrate.tables.sheets import open_sheets
from prepcal.core.errors import InputError

SURVEYS = [["Year", "Group", "HIV prevalence (%)", "Tested"], [2018, "FSW", 12.4, 500], [2019, "FSW", 8.1, 400]]


def saved(path, rows=SURVEYS, further=lambda book, sheet: None):
    is_old = path.suffix == ".xls"
    book = xlwt.Workbook() if is_old else xlsxwriter.Workbook(path)
    sheet = book.add_sheet("Surveys") if is_old else book.add_worksheet("Surveys")
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    further(book, sheet)
    book.save(path) if is_old else book.close()
    return path


def rewritten(path, pattern, replacement, part="xl/worksheets/sheet1.xml"):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    parts[part], count = re.subn(pattern, replacement, parts[part])
    assert count
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def rows_of(path):
    return open_sheets(path)[0].rows


def refusal(read, path):
    with pytest.raises(InputError) as caught:
        read(path)
    assert str(caught.value)
    return caught.value.notices[0]


@pytest.fixture
def never_laid_out(monkeypatch):
    monkeypatch.setattr(workbook._Xlsx, "_sheet", lambda *_: pytest.fail("the sheet was laid out"))


@pytest.mark.parametrize("cell", ["XFD5000", "AU1048576", "XFD1048576"])
@pytest.mark.parametrize("declared", [None, "A1:D3"])
def test_a_far_cell_is_named_before_the_sheet_is_laid_out(tmp_path, never_laid_out, cell, declared):
    path = saved(tmp_path / "far.xlsx", further=lambda _, sheet: sheet.write(cell, "x"))
    if declared:
        rewritten(path, r'<dimension ref="[^"]*"', f'<dimension ref="{declared}"')
    found = refusal(read_surveillance, path)
    assert (found.code, found.sheet, found.figures["cell"]) == ("table.far_cell", "Surveys", cell)


@pytest.mark.parametrize(
    ("pattern", "replacement", "cell"),
    [
        ('<c r="D3"', '<c r="ZZ900000"', "ZZ900000"),
        ('<c r="D3"', "<c s='0' r='ZZ900000'", "ZZ900000"),
        ("</sheetData>", f'<row r="900000">{"<c/>" * 25}<c><v>1</v></c></row></sheetData>', "Z900000"),
    ],
)
def test_a_far_cell_is_found_however_its_address_is_written(tmp_path, never_laid_out, pattern, replacement, cell):
    path = rewritten(saved(tmp_path / "far.xlsx"), pattern, replacement)
    assert refusal(rows_of, path).figures["cell"] == cell


def test_a_cell_far_to_the_right_of_a_long_table_is_the_one_named(tmp_path, never_laid_out):
    path = saved(tmp_path / "far.xlsx", [[1]] * 700, lambda _, sheet: sheet.write("XFD2", "x"))
    assert refusal(rows_of, path).figures["cell"] == "XFD2"


def test_a_far_cell_of_an_old_workbook_is_named(tmp_path):
    path = saved(tmp_path / "far.xls", further=lambda _, sheet: sheet.write(65535, 255, "x"))
    assert refusal(read_surveillance, path).figures["cell"] == "IV65536"


def test_a_far_format_with_nothing_in_it_does_no_harm(tmp_path):
    def further(book, sheet):
        sheet.write_blank("XFD1048576", None, book.add_format({"num_format": "0%"}))

    assert rows_of(saved(tmp_path / "far.xlsx", further=further)) == SURVEYS


@pytest.mark.parametrize("declared", ["1:2", "A:D", ""])
def test_the_size_that_a_sheet_declares_is_not_needed(tmp_path, declared):
    path = rewritten(saved(tmp_path / "odd.xlsx"), r'<dimension ref="[^"]*"', f'<dimension ref="{declared}"')
    assert rows_of(path) == SURVEYS


@pytest.mark.parametrize("spoilt", ['<c r="XFD90000"', "<c <"])
def test_a_sheet_that_cannot_be_read_does_not_condemn_the_one_that_is_asked_for(tmp_path, spoilt):
    path = saved(tmp_path / "odd.xlsx", further=lambda book, _: book.add_worksheet("Odd").write_row(0, 0, [1, 2]))
    rewritten(path, '<c r="B1"', spoilt, "xl/worksheets/sheet2.xml")
    assert refusal(lambda path: open_sheets(path)[1].rows, path).sheet == "Odd"
    assert len(read_surveillance(path, Selection(sheet="Surveys")).table) == 2
    assert refusal(read_surveillance, path).sheet == "Odd"


@pytest.mark.parametrize(("row", "column", "cell"), [(1, 2, "C2"), (2, 3, "D3"), (2, 0, "A3"), (1, 1, "B2")])
def test_a_formula_that_was_never_calculated_is_refused_in_any_table(tmp_path, row, column, cell):
    path = saved(tmp_path / "formula.xlsx", further=lambda _, sheet: sheet.write_formula(row, column, "=62/5"))
    for read in (read_surveillance, lambda path: read_table(path, required=SURVEYS[0], optional=[], numeric=[])):
        found = refusal(read, path)
        assert (found.code, found.figures["cell"]) == ("table.uncalculated", cell)


def test_a_column_of_nothing_but_uncalculated_formulas_is_refused(tmp_path):
    rows = [SURVEYS[0], [2018, "FSW", "=100*62/D2", 500], [2019, "FSW", "=100*32/D3", 400]]
    assert refusal(read_surveillance, saved(tmp_path / "formula.xlsx", rows)).code == "table.uncalculated"


def test_a_formula_is_read_if_it_has_a_result_and_let_be_if_it_is_not_needed(tmp_path):
    def further(_, sheet):
        sheet.write_formula("C2", "=62/5", None, 12.4)
        sheet.write_formula("D2", "=5-5")

    def first(column):
        return read_table(path, required=[column], optional=[], numeric=[]).rows[0].number(column)

    path = saved(tmp_path / "formula.xlsx", further=further)
    assert first("HIV prevalence (%)") == 12.4
    rewritten(path, ' fullCalcOnLoad="1"', "", "xl/workbook.xml")  # as a spreadsheet saves it
    assert first("Tested") == 0


def test_an_old_workbook_gives_dates_truth_values_merged_labels_and_hidden_sheets(tmp_path):
    def further(book, sheet):
        sheet.write_merge(0, 1, 0, 0, "FSW")
        sheet.write(0, 1, datetime.date(2020, 5, 1), xlwt.easyxf(num_format_str="d-mmm-yy"))
        sheet.write(1, 1, True)
        sheet.write(1, 2, 45, xlwt.easyxf(num_format_str='0"\uff05"'))
        book.add_sheet("Workings").visibility = 1

    path = saved(tmp_path / "old.xls", [], further)
    assert rows_of(path) == [["FSW", "2020-05-01"], ["FSW", "True", 45]]
    assert isinstance(rows_of(path)[1][2], workbook.Percent)
    assert [sheet.title for sheet in open_sheets(path)] == ["Surveys"]
    assert [sheet.is_hidden for sheet in open_sheets(path, hidden=True)] == [False, True]

"""Whatever a user writes in a table of programmes is read or refused. Every figure here is made up."""

import pytest

from prepcal.calibrate import InputError
from prepcal.calibrate.studies.model_tables import with_tables
from prepcal.models import Model, Table
from prepcal.models.national.model import National
from prepcal.models.national.programmes import read_programmes

HEADER = "programme,product,group,start,coverage"
ROW = "A,oral,fsw,2027,40%"


@pytest.fixture
def read(tmp_path):
    def programmes(*lines, model=National):
        (file := tmp_path / "plan.csv").write_text("\n".join(lines), encoding="utf-8")
        filled, _ = with_tables(model, {}, {"programmes": file}, [])
        return read_programmes(filled.programmes, 2015, 2050) if model is National else filled.programmes

    return programmes


def refusal(read, *lines):
    with pytest.raises(InputError) as refused:
        read(*lines)
    [notice] = refused.value.notices
    assert str(notice)
    return notice


@pytest.mark.parametrize(
    ("header", "cell", "meant"),
    [
        ("end_year", "2030", "end"),
        ("End year", "2030", "end"),
        ("unit price", "400", "price"),
        ("Price per year", "400", "price"),
        ("Price (USD)", "400", "price"),
        ("reference price", "400", "price"),
        ("end (weeks)", "26", "end"),
        *((header, "2030", None) for header in ("stop", "until", "cost", "hadi", "start month", "#")),
        *((header, "Homa Bay", None) for header in ("place", "County name", "\u5730\u533a", "source population")),
    ],
)
def test_a_column_that_is_not_read_is_refused_and_the_advice_works(read, header, cell, meant):
    found = refusal(read, f"{HEADER},{header}", f"{ROW},{cell}")
    assert (found.row, found.column, found.figures["meant"]) == (1, header, meant)
    assert f"'note: {header}'" in str(found)
    assert read(f"{HEADER},note: {header}", f"{ROW},{cell}") == read(HEADER, ROW)


def test_a_filled_column_with_no_header_is_refused(read):
    found = refusal(read, f"{HEADER},,price", f"{ROW},2030,40")
    assert (found.code, found.figures) == ("table.column_without_header", {"number": 6, "text": "2030"})


@pytest.mark.parametrize(
    "lines",
    [
        (f"{HEADER},Notes,Price source,Comment 2,funder", f"{ROW},agreed in May,a tender,ask again,a donor"),
        (f"{HEADER},place,stop", f"{ROW},,NA"),
        (f",{HEADER}", f"1,{ROW}"),
        (f"Unnamed: 0,{HEADER}", f"0,{ROW}"),
        (f"No.,{HEADER}", f"1,{ROW}"),
    ],
)
def test_remarks_empty_columns_and_the_numbers_of_rows_are_let_be(read, lines):
    assert read(*lines) == read(HEADER, ROW)


@pytest.mark.parametrize("sign", ["%", " %", "\uff05", "\ufe6a", "\u066a"])
def test_any_percent_sign_makes_a_share_and_is_refused_elsewhere(read, sign):
    assert read(HEADER, f"A,oral,fsw,2027,0.5{sign}")["A"][0].coverage == 0.005
    found = refusal(read, f"{HEADER},price", f"{ROW},50{sign}")
    assert (found.code, found.row, found.column) == ("table.not_a_share", 2, "price")


@pytest.mark.parametrize("end", ["36 months", "week 2030", "2029-12-31", "2029/30"])
def test_a_time_that_is_no_plain_year_is_refused(read, end):
    assert refusal(read, f"{HEADER},end", f"{ROW},{end}").column == "end"


@pytest.mark.parametrize(
    ("names", "count"),
    [
        (["A", "A-", "A+", "A plus", "-A", "A_", "A--"], 7),
        (["price 10%", "price -10%", "price +10%"], 3),
        (["+", "-", "_"], 3),
        (["Plan A", "plan a", "Plan_A", "Plan-A", "Plan - A"], 1),
    ],
)
def test_only_case_and_what_joins_its_words_may_differ_in_one_programmes_name(read, names, count):
    rows = [f"{name},oral,fsw,{year},0.4,{year + 1}" for year, name in enumerate(names, 2027)]
    assert len(read(f"{HEADER},end", *rows)) == count


def test_any_models_table_keeps_rows_that_are_alike_and_takes_percentages_anywhere(read):
    class Own(Model):
        programmes = Table(text=["name"], numbers=["uptake"])

    table = read("name,uptake", "a,40%", "a,40%", model=Own)
    assert list(table.rows.values()) == 2 * [{"name": "a", "uptake": 0.4}]

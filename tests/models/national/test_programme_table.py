"""Whatever a user writes in a table of programmes is read or refused. Every figure here is made up."""

import pytest

from prepcal.calibrate import InputError, load_study
from prepcal.calibrate.studies.model_tables import with_tables
from prepcal.models import Model, ModelError, Table
from prepcal.models.national.model import National
from prepcal.models.national.programmes import read_programmes

HEADER = "programme,product,group,start,coverage"
ROW = "A,oral,fsw,2027,40%"


@pytest.fixture(scope="module")
def strata():
    return load_study("national-kenya").model.strata


@pytest.fixture
def read(tmp_path, strata):
    def programmes(*lines, model=National):
        (file := tmp_path / "plan.csv").write_text("\n".join(lines), encoding="utf-8")
        filled, _ = with_tables(model, {}, {"programmes": file}, [])
        return read_programmes(filled.programmes, strata, 2050) if model is National else filled.programmes

    return programmes


def refusal(read, *lines):
    with pytest.raises((InputError, ModelError)) as refused:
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
        *((header, "Homa Bay", None) for header in ("County name", "\u5730\u533a", "source population")),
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


@pytest.mark.parametrize(
    ("years", "dates"),
    [
        *((text, (2027, 2030)) for text in ("2027-2029", "2027\u20132029", "2027 to 2029", "2027 - 29")),
        *((text, (2027, 2028)) for text in ("2027", "2027.0")),
        ("2049", (2049, 2050)),
    ],
)
def test_years_include_the_last(read, years, dates):
    [offer] = read("programme,product,group,years,people", f"A,oral,fsw,{years},500")["A"]
    assert (offer.start, offer.end) == dates


WIDE = "programme,product,group,place,years,coverage,people,start"


@pytest.mark.parametrize(
    ("rows", "code", "place"),
    [
        ("A,ring,fsw,,2027,40%,,", "national.unknown_product", (2, "product")),
        ("A,oral,women_18_24,,2027,40%,,", "national.unknown_group", (2, "group")),
        ("A,oral,fsw_non_regular,,2027,40%,,", "national.unknown_group", (2, "group")),
        ("A,oral,fsw,,2027,40,,", "national.bad_coverage", (2, "coverage")),
        ("A,oral,fsw,,,40%,,2055", "national.bad_start", (2, "start")),
        ("A,oral,fsw,,,40%,,", "programmes.no_dates", (2, "start")),
        ("A,oral,fsw,,2027,40%,,2027", "programmes.years_and_dates", (2, "years")),
        ("A,oral,fsw,,2027/28,40%,,", "programmes.not_years", (2, "years")),
        ("A,oral,fsw,,2029-2027,40%,,", "programmes.bad_years", (2, "years")),
        ("A,oral,fsw,,2027-2050,40%,,", "programmes.bad_years", (2, "years")),
        ("A,oral,fsw,,2027,40%,500,", "programmes.coverage_or_people", (2, "coverage")),
        ("A,oral,fsw,,2027,,,", "programmes.coverage_or_people", (2, "coverage")),
        ("A,oral,fsw,,2027,,-5,", "programmes.negative_people", (2, "people")),
        ("A,oral,fsw,Lilongwe,2027,40%,,", "programmes.unknown_place", (2, "place")),
        ("A,oral,fsw,Kisumu,2027,40%,, A,oral,agyw,Coast,2027,40%,,", "programmes.mixed_levels", (2, "place")),
        ("A,oral,agyw,,2027-2028,40%,, A,oral,women_15_24,,2028,9%,,", "national.repeated_offer", (3, None)),
        ("A,oral,women,,2027-2030,60%,, A,len,agyw,,2030,60%,,", "national.overlapping_offers", (3, "coverage")),
    ],
)
def test_a_faulty_row_is_refused_where_it_stands(read, rows, code, place):
    found = refusal(read, WIDE, *rows.split())
    assert (found.code, found.row, found.column) == (code, *place)


def test_groups_and_places_are_read_as_people_type_them(read):
    rows = ["A,LEN,Women 15-24 non-regular,HOMABAY,2027,10%,,", "a,Oral PrEP,Pregnant women,muranga,2027,,90,"]
    first, second = read(WIDE, *rows)["A"]
    assert (first.product, first.group, first.place.name) == ("lenacapavir", "women_15_24_non_regular", "Homa Bay")
    assert (second.product, second.group, second.place.level) == ("oral", "pregnant_women", "district")

"""Counts, groups and places as an analyst types them in a spreadsheet. Every figure here is made up."""

import pytest

from prepcal.calibrate import InputError, load_study
from prepcal.calibrate.allocating.offers import read_offers
from prepcal.calibrate.studies.model_tables import read_model_table
from prepcal.core.names import plain_name
from prepcal.models.national.programmes import PROGRAMMES, describe, read_programmes
from prepcal.models.national.regions import REGIONS


@pytest.fixture(scope="module")
def kenya():
    return load_study("national-kenya")


@pytest.fixture
def saved(tmp_path):
    def file(*lines):
        (path := tmp_path / "table.csv").write_text("\n".join(lines), encoding="utf-8")
        return path

    return file


@pytest.fixture
def programme(saved, kenya):
    def offers(*endings, columns="people,price"):
        file = saved(f"programme,product,group,years,{columns}", *(f"A,oral,agyw,2027,{each}" for each in endings))
        return read_programmes(read_model_table(PROGRAMMES, file, "programmes", []), kenya.model.strata, 2050)["A"]

    return offers


@pytest.mark.parametrize(
    ("cells", "people"),
    [('"25,000",', 25_000), ('"12,345",40.5', 12_345), ("25 000,", 25_000), ("12.345,", 12.345), ("0,", 0)],
)
def test_people_are_read_with_their_thousands(programme, cells, people):
    assert programme(cells)[0].people == people


@pytest.mark.parametrize(
    ("cells", "code"),
    [
        ("25.000,", "table.doubtful_count"),
        ('"25,000","40,50"', "table.doubtful_count"),
        ("25,000", "table.split_thousands"),
        ("0.4,", "table.part_of_a_person"),
        ("40%,", "table.part_of_a_person"),
    ],
)
def test_people_are_never_read_a_thousand_times_too_few_nor_from_a_share(programme, cells, code):
    with pytest.raises(InputError, match="row 2") as refused:
        programme(cells)
    assert [notice.code for notice in refused.value.notices] == [code]


def test_floors_and_populations_are_counts_too(saved, kenya):
    [floor] = read_offers(saved("product;group;least_people", "oral;fsw;25.000"), kenya, []).floors
    assert floor.people == 25_000
    [row] = read_model_table(REGIONS, saved("place,population", 'North,"850,000"'), "regions", []).rows.values()
    assert row["population"] == 850_000


def test_a_group_is_read_under_the_words_that_pages_have_for_it(kenya):
    strata = kenya.model.strata
    for group in strata.usual_groups:
        words = plain_name(group, kenya.model.labels)
        read = strata.group_named(words)
        assert plain_name(read, kenya.model.labels).lower() == words.lower()


@pytest.mark.parametrize(
    ("places", "level"),
    [
        (["Nairobi"], "region"),
        (["Nairobi", "Nyanza"], "region"),
        (["Nairobi", "Kisumu"], "district"),
        (["Nairobi district"], "district"),
        (["nairobi (district)", "Kisumu District"], "district"),
    ],
)
def test_a_name_that_two_levels_have_can_be_either_and_pages_say_which(programme, saved, kenya, places, level):
    offers = programme(*(f"500,{place}" for place in places), columns="people,place")
    assert {offer.place.level for offer in offers} == {level}
    assert f"Nairobi ({level})" in str(describe(offers))
    on_offer = read_offers(saved("product,group,place", *(f"oral,agyw,{place}" for place in places)), kenya, [])
    assert [line.place for line in on_offer.lines] == [offer.place.name for offer in offers]

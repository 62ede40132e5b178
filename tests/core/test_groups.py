import pytest
from hypothesis import given
from hypothesis import strategies as st

from prepcal.core.groups import ALL_AGES, OLDEST, Group
from prepcal.core.names import plain_name

SPELLINGS = {
    "women": Group(sex="women"),
    "adults": Group(),
    "agyw": Group(sex="women", ages=(15, 24)),
    "men_70_plus": Group(sex="men", ages=(70, OLDEST)),
    "children_0_14": Group(ages=(0, 14)),
    "people_all_ages": Group(ages=ALL_AGES),
    "fsw": Group("sex_workers", "women"),
    "fsw_20_24": Group("sex_workers", "women", (20, 24)),
    "pwid_men_25_34": Group("pwid", "men", (25, 34)),
    "women_urban": Group(sex="women", place="urban"),
    "men_15_24_homa_bay": Group(sex="men", ages=(15, 24), place="homa_bay"),
    "high_risk": Group("high_risk"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_name_and_its_group_give_each_other(name):
    assert Group.parse(name) == SPELLINGS[name]
    assert SPELLINGS[name].name == name


@given(st.sampled_from([None, "women", "men"]), st.integers(0, 80), st.integers(0, 19))
def test_a_band_of_the_general_population_keeps_its_members_through_its_name(sex, youngest, width):
    members = Group.parse(Group(sex=sex, ages=(youngest, youngest + width)).name).members
    sexes = [sex] if sex else ["women", "men"]
    assert members == {(each, age) for each in sexes for age in range(youngest, youngest + width + 1)}


def test_key_populations_and_places_have_no_members_among_the_general_population():
    assert not Group.parse("fsw_20_24").members and not Group.parse("women_urban").members


@pytest.mark.parametrize(
    ("name", "words"),
    [("fsw_20_24", "female sex workers aged 20-24"), ("men_70_plus", "men aged 70+"), ("wave_1_2", "wave 1-2")],
)
def test_a_band_is_put_in_words_only_where_it_is_of_people(name, words):
    assert plain_name(name, {}) == words

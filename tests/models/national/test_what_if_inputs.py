"""A user's own regions, behaviour and services, and groups that a study lacks. Every figure here is made up."""

import numpy as np
import pandas as pd
import pytest

from prepcal.calibrate import InputError, init, load_study
from prepcal.models import ModelError, Table
from prepcal.models.national.programmes import Offer
from prepcal.models.national.reach import BEHAVIOUR, Strata
from prepcal.models.national.regions import REGIONS, Place, Regions
from prepcal.models.national.services import SERVICES, read_services

PEOPLE = np.full((2, 12), 1000.0)
NORTH = {"place": "North", "population": 4000, "prevalence": 0.2, "art_coverage": 0.5}
SOUTH = {"place": "South", "population": 10_000, "prevalence": 0.04, "art_coverage": 0.75}
BANDS = [
    {"group": f"{sex}_{age}_{age + 4}", "no_sex": 0.5, "cohabiting": 0.2, "non_regular": 0.3}
    for sex in ("women", "men")
    for age in range(15, 50, 5)
]


def filled(table: Table, rows):
    blank = dict.fromkeys([*table.text, *table.numbers])
    return table.holding({f"row {number}": blank | row for number, row in enumerate(rows)})


def strata(regions=(NORTH, SOUTH), behaviour=BANDS):
    places = Regions(filled(REGIONS, regions), PEOPLE)
    return Strata(filled(BEHAVIOUR, behaviour), places, lambda _: np.full(12, 0.2), 1.5)


def line(group, place=None):
    return Offer("oral", group, 2027, 2028, place=place and Place("region", place))


def code_of(work):
    with pytest.raises((InputError, ModelError)) as refused:
        work()
    [notice] = refused.value.notices
    assert str(notice)
    return notice.code.removeprefix("programmes.")


def test_places_share_risk_as_naomi_does_or_else_by_incidence():
    reach = strata().reach([line("adults", "North")], 2027)
    assert reach.size[0, 0, 0] == pytest.approx(3200 / 12_800)
    assert reach.risk[0, 0, 0] == pytest.approx(3200 * 0.13 / (3200 * 0.13 + 9600 * 0.019))
    by_incidence = strata([NORTH | {"incidence": 0.03}, SOUTH | {"incidence": 0.01}])
    assert by_incidence.reach([line("fsw", "North")], 2027).risk[0, 1, 3] == pytest.approx(0.5)


def test_lines_that_hold_everyone_many_times_over_count_each_person_once():
    groups = ("fsw", "msm", "pregnant_women", "breastfeeding_women", "agyw_non_regular", "adults_15_plus")
    reach = strata().reach([line(group, place) for group in groups for place in ("North", None)], 2027)
    assert (reach.member.sum(axis=1) == 1).all()
    np.testing.assert_allclose([reach.size.sum(axis=0), reach.risk.sum(axis=0)], 1)
    young_women_with_partners = reach.member[:, 8:10].any(axis=1)
    assert reach.size[young_women_with_partners, 0, 0].sum() == pytest.approx(0.3 * (1 - 0.15 - 0.3))


@pytest.mark.parametrize(
    ("rows", "code"),
    [
        ([NORTH], "not_the_country"),
        ([NORTH | {"population": 4}, SOUTH | {"population": 10}], "not_the_country"),
        ([NORTH, SOUTH, NORTH | {"place": "north"}], "repeated_place"),
        ([NORTH | {"incidence": 0.01}, SOUTH], "partly_blank"),
        ([NORTH | {"prevalence": 20}, SOUTH], "not_a_proportion"),
        ([NORTH | {"population": 0}, SOUTH], "no_population"),
        ([NORTH | {"group": "fsw"}, SOUTH], "not_by_age"),
        ([NORTH, SOUTH, SOUTH | {"group": "agyw"}], "place_lacks_group"),
        ([NORTH | {"prevalence": None}, SOUTH | {"prevalence": None}], "no_risk_by_place"),
    ],
)
def test_regions_that_cannot_share_out_the_country_are_refused(rows, code):
    assert code_of(lambda: strata(rows).reach([line("agyw", "North")], 2027)) == code


@pytest.mark.parametrize(
    ("rows", "code"),
    [
        (BANDS[1:], "behaviour_lacks_band"),
        ([*BANDS, BANDS[0] | {"group": "agyw"}], "repeated_ages"),
        ([BANDS[0] | {"no_sex": 50}, *BANDS[1:]], "bad_partners"),
    ],
)
def test_behaviour_that_is_not_whole_is_refused(rows, code):
    assert code_of(lambda: strata(behaviour=rows)) == code


@pytest.mark.parametrize(
    ("rows", "code"),
    [
        ([("condoms", "2025", -0.1)], "unknown_service"),
        ([("art", "2025", -10)], "bad_change"),
        ([("art", "2005-2027", -0.1)], "bad_years"),
        ([("art", "2025-2027", -0.1), ("ART", "2027", -0.2)], "overlapping_cuts"),
    ],
)
def test_a_faulty_cut_is_refused(rows, code):
    table = filled(SERVICES, [dict(zip(("service", "years", "change"), row, strict=True)) for row in rows])
    assert code_of(lambda: read_services(table, 2050)) == code


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    """A study with no more than those of 0.2.0 had."""
    folder = init("national-malawi", tmp_path_factory.mktemp("studies") / "bare")
    for name in ("regions.csv", "behaviour.csv", "series/fertility.csv"):
        (folder / name).unlink()
    targets = pd.read_csv(folder / "targets.csv", dtype=str)
    targets[targets["group"].isin(["women", "men", "women_20_24"])].to_csv(folder / "targets.csv", index=False)
    return folder


@pytest.mark.parametrize(
    ("cells", "code"),
    [
        ({"group": "msm"}, "unmeasured_group"),
        ({"group": "agyw_non_regular"}, "no_behaviour"),
        ({"group": "breastfeeding_women"}, "no_fertility"),
        ({"group": "agyw", "place": "Lilongwe"}, "no_regions"),
    ],
)
def test_a_group_or_place_that_the_study_lacks_is_refused(bare, cells, code):
    table = pd.DataFrame([{"programme": "A", "product": "oral", "years": "2027", "coverage": 0.1} | cells])
    assert code_of(lambda: load_study(bare, programmes=table)) == code

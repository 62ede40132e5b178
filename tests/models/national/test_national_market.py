"""The national model's side of `allocate`, on draws from its prior: held against its own programmes and differences."""

import numpy as np
import pandas as pd
import pytest

from prepcal.calibrate import InputError, load_study
from prepcal.calibrate.allocating.limits import Limits
from prepcal.calibrate.allocating.offers import read_offers
from prepcal.calibrate.allocating.optimiser import Optimiser
from prepcal.calibrate.studies.loading import study_tables
from prepcal.models import ModelError
from prepcal.models.allocation import Line, OnOffer

YEARS = range(2027, 2029)
OFFERS = pd.DataFrame(
    [
        ("lenacapavir", "fsw", None, None),
        ("oral", "fsw", None, 20),
        ("lenacapavir", "pregnant_women", None, None),
        ("cabotegravir", "women_15_24_non_regular", "Nyanza", 90),
        ("lenacapavir", "women_15_24_non_regular", None, None),
        ("lenacapavir", "agyw", "Coast", None),
    ],
    columns=["product", "group", "place", "price"],
)
# Sex workers are asked for in numbers that some draws lack, and pregnant women only keep others' rows off them.
COVERAGE = np.array([[0.5, 0.6], [0.4, 0.3], [0, 0], [0.3, 0.1], [0.1, 0.2], [0, 0.2]])
ROWS = np.arange(6)


@pytest.fixture(scope="module")
def study():
    return load_study("national-kenya")


@pytest.fixture(scope="module")
def draws(study):
    return study.draws(
        study.priors.from_normals(0.7 * np.random.default_rng(3).normal(size=(6, len(study.priors.free))))
    )


def market_in(study, draws, table=OFFERS, years=YEARS):
    offers = read_offers(table, study, [])
    return study.model.market(draws, years, offers.prices), offers


@pytest.fixture(scope="module")
def market(study, draws):
    return market_in(study, draws)[0]


@pytest.mark.parametrize("cut", [None, "-20%"])
def test_a_plan_has_the_outcomes_of_the_programme_that_its_rows_make(study, draws, cut):
    if cut:
        study = load_study(study, services=pd.DataFrame({"service": ["art"], "years": "2026-2027", "change": cut}))
    market, offers = market_in(study, draws)
    people = np.floor(COVERAGE * market.sizes)
    rows = [
        {"programme": "Plan", **line._asdict(), "years": YEARS[year], "people": people[at, year], "price": price}
        for at, (line, price) in enumerate(offers.prices.items())
        for year in np.flatnonzero(market.rows_needed(people)[at])
    ]
    results = load_study(study, programmes=pd.DataFrame(rows)).model.what_if_results(draws)
    found = {result.name: result.values[:, 0] for result in results if "programme" in result.dims}
    effects = market.effects(people, ROWS)
    ledger = market.ledger(people)
    np.testing.assert_allclose(effects.dalys, found["dalys_averted"], rtol=1e-9)
    np.testing.assert_allclose(effects.infections, found["infections_averted"], rtol=1e-9)
    np.testing.assert_allclose(ledger.yearly_cash, found["cash"], rtol=1e-9)
    for part in ("starts", "doses", "cash"):
        np.testing.assert_allclose(getattr(ledger, part).sum(axis=0), found[part].mean(axis=0), rtol=1e-9)


@pytest.mark.parametrize("goal", ["dalys", "infections"])
def test_the_gradient_agrees_with_finite_differences_of_the_full_model(market, goal):
    people = COVERAGE * market.sizes
    gradient = market.gradient(people, ROWS, goal)
    base = getattr(market.effects(people, ROWS), goal)
    for line, year in ((0, 0), (1, 1), (2, 0), (3, 1), (4, 0), (5, 0)):
        more = people.copy()
        more[line, year] += 10
        slope = (getattr(market.effects(more, ROWS), goal) - base) / 10
        np.testing.assert_allclose(gradient[:, line, year], slope, rtol=0.02, atol=0.02 * np.abs(slope).mean())


def test_a_gradient_that_borrows_from_a_like_plan_is_close_to_its_own(study, draws, market):
    people = COVERAGE * market.sizes
    market.gradient(people, ROWS, "dalys")
    own = market_in(study, draws)[0].gradient(0.9 * people, ROWS, "dalys")
    borrowed = market.gradient(0.9 * people, ROWS, "dalys")
    assert (borrowed != own).any()
    np.testing.assert_allclose(borrowed.mean(axis=0), own.mean(axis=0), rtol=0.01)


def test_a_row_of_no_people_is_kept_only_where_it_takes_people_from_a_funded_line(market):
    assert market.rows_needed(np.outer([1, 0, 0, 0, 0, 0], [1, 1]))[:, 0].tolist() == [1, 0, 0, 0, 0, 0]
    assert market.rows_needed(np.outer([0, 0, 0, 0, 1, 0], [1, 1]))[:, 0].tolist() == [0, 0, 1, 1, 1, 0]


def test_the_usual_offers_count_everyone_of_15_to_49_once(study, draws):
    market, offers = market_in(study, draws.take(ROWS[:1]), None, YEARS[:1])
    broad = pd.DataFrame({"product": "oral", "group": ["adults", "fsw", "clients", "msm"]})
    everyone, _ = market_in(study, draws.take(ROWS[:1]), broad, YEARS[:1])
    assert len({line.place for line in offers.lines}) > 5 and len({line.group for line in offers.lines}) == 13
    oral = [line.product == "oral" for line in offers.lines]
    assert market.sizes[oral].sum() == pytest.approx(everyone.sizes.sum(), rel=1e-4)


def test_ages_that_overlap_are_split_and_the_same_people_have_one_name(study):
    groups = ["Women 15-24", "agyw", "women", "women_20_29_non_regular", "men_50_plus"]
    lines = study.model.lines_of([OnOffer("LEN", group) for group in groups] + [OnOffer("oral", "women", "coast")])
    assert [[line.group for line in each] for each in lines[:-1]] == [
        ["women_15_24"],
        ["women_15_24"],
        ["women_15_24", "women_25_49"],
        ["women_20_29_non_regular"],
        ["men_50_plus"],
    ]
    assert lines[-1] == [Line("oral", "women", "Coast")]


@pytest.mark.parametrize(
    ("offer", "code"),
    [
        (OnOffer("ring", "fsw"), "national.unknown_product"),
        (OnOffer("oral", "pwid"), "national.unknown_group"),
        (OnOffer("oral", "fsw", "Atlantis"), "programmes.unknown_place"),
        (OnOffer("oral", "fsw", "each parish"), "allocate.unknown_level"),
    ],
)
def test_what_the_study_lacks_is_refused(study, offer, code):
    with pytest.raises(ModelError) as raised:
        study.model.lines_of([offer])
    assert [each.code for each in raised.value.notices] == [code]


def test_a_group_with_no_target_is_left_out_of_the_usual_offers_and_refused_in_a_table(study):
    targets = study_tables(study)["targets"].query("group != 'msm'")
    without = load_study(study, targets=targets)
    notes = []
    assert "msm" not in {line.group for line in read_offers(None, without, notes).lines}
    assert [each.code for each in notes] == ["allocate.group_left_out"]
    with pytest.raises(InputError) as raised:
        read_offers(pd.DataFrame({"product": "oral", "group": ["fsw", "MSM"]}), without, notes)
    assert [(each.code, each.row) for each in raised.value.notices] == [("programmes.unmeasured_group", 3)]


def test_years_past_the_horizon_are_refused(study, draws):
    with pytest.raises(ModelError) as raised:
        market_in(study, draws, years=range(2048, 2051))
    assert raised.value.notices[0].code == "allocate.years_outside"


def test_two_lines_are_within_one_percent_of_a_search_by_the_full_model(study, draws):
    table = pd.DataFrame({"product": "lenacapavir", "group": ["fsw", "msm"]})
    market, offers = market_in(study, draws, table, YEARS[:1])
    budget = market.ledger(0.3 * market.sizes).cash.sum()
    optimiser = Optimiser(market, Limits(market, offers, None), "dalys", ROWS)
    people, ledger = optimiser.in_whole_people(optimiser.best(budget), budget)

    def on_budget(share):
        plan = np.array([[share], [1 - share]]) * market.sizes
        for _ in range(6):
            plan *= (budget / market.ledger(plan).cash.sum()) ** 0.8
        return np.minimum(plan, market.sizes)

    best = max(market.effects(on_budget(share), ROWS).dalys.mean() for share in np.linspace(0, 1, 21))
    assert ledger.cash.sum() <= budget
    assert market.effects(people, ROWS).dalys.mean() == pytest.approx(best, rel=0.01)

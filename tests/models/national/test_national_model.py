import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from national_reference import SHAPE, SIZE, Reference
from pytensor.compile.mode import Mode
from scipy.integrate import simpson
from scipy.linalg import expm

from prepcal.calibrate import load_study
from prepcal.calibrate.compiling.many_draws import ParameterDraws
from prepcal.calibrate.studies.settings import find_study
from prepcal.models import Parameters, Query
from prepcal.models.national import natural_history
from prepcal.models.national.epidemic import Year, one_year
from prepcal.models.national.outcomes import programme_outcomes, run_programmes

POPULATION = find_study("national-zimbabwe") / "series" / "population.csv"
PROGRAMMES = pd.DataFrame(
    [
        ("None", "oral", "adults", 2027, 2037, 0.0, None),
        ("Mixed", "lenacapavir", "women_15_29", 2027, 2037, 0.2, None),
        ("Mixed", "cabotegravir", "clients", 2027, 2037, 0.3, 100),
        ("Mixed", "oral", "fsw", 2027, 2037, 0.5, None),
    ],
    columns=["programme", "product", "group", "start", "end", "coverage", "price"],
)


@pytest.fixture(scope="module")
def study():
    return load_study("national-zimbabwe", programmes=PROGRAMMES)


@pytest.fixture(scope="module")
def draws(study):
    normals = 0.7 * np.random.default_rng(3).standard_normal((3, len(study.priors.free)))
    return ParameterDraws(study.priors.names, study.priors.from_normals(normals))


@pytest.fixture(scope="module")
def reference(study, draws):
    reading = Reference({name: draws[name][0] for name in study.model.parameters}, POPULATION)
    return reading, reading.solved()


@pytest.fixture(scope="module")
def outcomes(study, draws):
    model = study.model.with_step(0.5)
    found = programme_outcomes(draws, model.chosen, model.offers, *run_programmes(model, draws, model.offers))
    return {result.name: result for result in found}


def test_every_measure_agrees_with_an_independent_reading_and_people_follow_their_series(study, draws, reference):
    reading, state = reference
    cells = {"women": np.s_[:, 0, :7], "men_20_24": np.s_[:, 1, 1], "adults_50_plus": np.s_[:, :, 7:]}
    cells |= {"agyw": np.s_[:, 0, :2], "fsw": np.s_[1, 0], "clients": np.s_[1, 1]}

    def fractions(t):
        people, (_, infections, deaths, *_) = state(t)[:SIZE].reshape(SHAPE), reading.rates(t, state(t))
        ill = people[1:].sum(axis=0)
        suppressed = reading.p["suppression_on_art"] * people[6] + 0.08 * (ill - people[6])
        ratios = {"prevalence": (ill, ill + people[0]), "incidence": (infections, people[0])}
        ratios |= {"art_coverage": (people[6], ill), "viral_suppression": (suppressed, ill)}
        numbers = {"on_art": people[6], "plhiv": ill, "population": ill + people[0]}
        numbers |= {"new_infections": infections, "aids_deaths": deaths}
        found = {(m, g): (a[at].sum(), b[at].sum()) for m, (a, b) in ratios.items() for g, at in cells.items()}
        return found | {(m, g): (a[at].sum(), 1) for m, a in numbers.items() for g, at in cells.items()}

    expected = {Query(*key, t, t): a / b for t in (2008.3, 2021, 2045) for key, (a, b) in fractions(t).items()}
    times = np.linspace(2015, 2017, 9)
    through = [fractions(t) for t in times]
    for key in through[0]:
        above, below = simpson([each[key] for each in through], x=times, axis=0)
        expected[Query(*key, 2015, 2017)] = above if key[0] in ("new_infections", "aids_deaths") else above / below
    census = pd.read_csv(POPULATION).query("year == 2020 and age != '10-14'")
    bands = [f"{sex}_{age.replace('-', '_').replace('+', '_plus')}" for sex, age in census[["sex", "age"]].to_numpy()]
    queries = [*expected, *(Query("population", band, 2020.5, 2020.5) for band in bands)]

    found = draws.evaluate(lambda p: study.model.with_step(0.5).predict(p, queries))
    np.testing.assert_allclose(found[0, : len(expected)], list(expected.values()), rtol=1e-3)
    np.testing.assert_allclose(found[:, len(expected) :], np.tile(1000 * census["thousands"], (3, 1)), rtol=0.01)


def test_people_only_enter_at_15_and_only_leave_by_death_from_hiv_or_by_the_net_rate(study, draws):
    p = Parameters(study.priors.names, pt.constant(np.array([draws[name][0] for name in study.priors.names])))
    people = np.random.default_rng(1).uniform(1e2, 1e5, SHAPE)
    state = {"uninfected": people[0], "untreated": people[1:6], "treated": people[6], "mothers": np.full(12, 0.2)}
    no_net_rate = Year({}, 0, 0, risk_scale=pt.constant(1.0), net_growth=0.0)
    y = {name: pt.constant(values) for name, values in state.items()}
    year = one_year(p, pt.constant(2020.0, dtype="float64"), y, study.model.people, 0.3, no_net_rate)
    accounted = year.deaths.sum() + sum(year.change[name].sum() for name in ("uninfected", "untreated", "treated"))
    around_15 = pd.read_csv(POPULATION).query("year == 2020 and age in ('10-14', '15-19')")["thousands"].sum()
    assert accounted.eval(mode=Mode("py", None)) == pytest.approx(1000 * around_15 / 10, rel=1e-10)


def test_a_programme_with_no_coverage_averts_and_costs_exactly_nothing(outcomes):
    for name in ("infections_averted", "deaths_averted", "dalys_averted", "share_averted", "prep_years", "net_cost"):
        assert (outcomes[name].values[:, 0] == 0).all()
        assert (outcomes[name].values[:, 1] > 0).all()
    assert np.isnan(outcomes["highest_price"].values[:, 0]).all()


def test_a_programmes_outcomes_agree_with_an_independent_reading(outcomes, reference):
    reading, state = reference
    p, (cover, protection, paid, delivery) = reading.p, np.zeros((4, 2, 2, 12))
    for at, share, risk, price, visits in (
        (np.s_[0, 0, :3], 0.2, p["lenacapavir_risk"][0], 40, 17.1),
        (np.s_[1, 1], 0.3, p["cabotegravir_risk"][1], 100, 55.6),
        (np.s_[1, 0], 0.5, p["oral_risk"], 48, 34.2),
    ):
        cover[at], protection[at], paid[at], delivery[at] = share, share * (1 - risk), share * price, share * visits
    weights = np.array([cover, paid, delivery])
    infections, deaths, years, *gained = reading.programme(state(2027), 2027, 2037, 2050, weights, protection)
    (discounted_years, drugs, visits), (well, untreated, treated) = gained[:3], gained[3:]
    dalys, saved = well + 0.726 * untreated + 0.922 * treated, -p["art_cost"] * treated
    expected = {
        "infections_averted": infections,
        "deaths_averted": deaths,
        "dalys_averted": dalys,
        "prep_years_per_infection": years / infections,
        "net_cost": drugs + visits - saved,
        "highest_price": (500 * dalys + saved - visits) / discounted_years,
    }
    assert {name: outcomes[name].values[0, 1] for name in expected} == pytest.approx(expected, rel=3e-3)
    assert np.array_equal(outcomes["programmes"].cost, outcomes["net_cost"].values)
    assert np.array_equal(outcomes["programmes"].values, outcomes["dalys_averted"].values)


@pytest.mark.parametrize(("band", "median"), [(0, 14.7), (2, 12.2), (4, 10.0), (6, 7.9)])
def test_five_stages_give_the_median_survival_of_spectrums_seven(band, median):
    progression, mortality = natural_history.PROGRESSION[:, band], natural_history.UNTREATED_MORTALITY[:, band]
    rates = np.diag(progression[:-1], 1) - np.diag(progression + mortality)
    assert (natural_history.STAGE_AT_INFECTION[:, band] @ expm(median * rates)).sum() == pytest.approx(0.5, abs=0.015)

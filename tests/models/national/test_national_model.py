import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from national_reference import ART, FSW, MSM, SHAPE, WELL, WOMEN, Reference, parts
from pytensor.compile.mode import Mode
from scipy.integrate import simpson
from scipy.linalg import expm

from prepcal.calibrate import load_study
from prepcal.calibrate.compiling.many_draws import ParameterDraws
from prepcal.calibrate.studies.settings import find_study
from prepcal.models import Parameters, Query
from prepcal.models.national.epidemic import one_year

STUDY = "national-zimbabwe"
CELLS = {
    "women": np.s_[:2, :7],
    "men_20_24": np.s_[2:, 1],
    "adults_50_plus": np.s_[:, 7:],
    "agyw": np.s_[:2, :2],
    "fsw": np.s_[1],
    "clients": np.s_[3],
    "msm": np.s_[4],
}


@pytest.fixture(scope="module")
def study():
    return load_study(STUDY)


@pytest.fixture(scope="module")
def draws(study):
    normals = 0.7 * np.random.default_rng(3).standard_normal((3, len(study.priors.free)))
    return ParameterDraws(study.priors.names, study.priors.from_normals(normals)).replace(first_wave_size=0.2)


@pytest.fixture(scope="module")
def reading(study, draws):
    return Reference({name: draws[name][0] for name in study.model.parameters}, find_study(STUDY))


@pytest.fixture(scope="module")
def solved(reading):
    return reading.solved()


def fractions(reading, t, state):
    """The numerator and the denominator of each measure and group."""
    people = parts(state)[0]
    year = reading.rates(t, state)
    ill = people[1:].sum(axis=0)
    alive = people.sum(axis=0)
    suppressed = reading.suppression(t) * people[ART] + 0.08 * (ill - people[ART])
    ratios = {"prevalence": (ill, alive), "incidence": (year.infections, people[WELL])}
    ratios |= {"art_coverage": (people[ART], ill), "viral_suppression": (suppressed, ill)}
    numbers = {"on_art": people[ART], "plhiv": ill, "population": alive}
    numbers |= {"new_infections": year.infections, "aids_deaths": year.deaths}
    found = {(m, g): (a[at].sum(), b[at].sum()) for m, (a, b) in ratios.items() for g, at in CELLS.items()}
    found |= {(m, g): (a[at].sum(), 1) for m, a in numbers.items() for g, at in CELLS.items()}
    return found | {
        ("population_share", "fsw"): (alive[FSW].sum(), alive[:2, :7].sum()),
        ("population_share", "msm"): (alive[MSM].sum(), alive[2:, :7].sum()),
        ("prevalence", "pregnant_women"): reading.antenatal(t, state),
    }


def test_every_measure_agrees_with_an_independent_reading_and_people_follow_their_series(study, draws, reading, solved):
    expected = {}
    for t in (2008.3, 2021, 2045):
        expected |= {Query(*key, t, t): a / b for key, (a, b) in fractions(reading, t, solved(t)).items()}
    times = np.linspace(2015, 2017, 9)
    through = [fractions(reading, t, solved(t)) for t in times]
    for key in through[0]:
        above, below = simpson([each[key] for each in through], x=times, axis=0)
        expected[Query(*key, 2015, 2017)] = above if key[0] in ("new_infections", "aids_deaths") else above / below
    ages = [*(f"{age}_{age + 4}" for age in range(15, 70, 5)), "70_plus"]
    bands = [Query("population", f"{sex}_{age}", 2023, 2023) for sex in ("women", "men") for age in ages]

    found = draws.evaluate(lambda p: study.model.with_step(0.5).predict(p, [*expected, *bands]))
    np.testing.assert_allclose(found[0, : len(expected)], list(expected.values()), rtol=1e-3)
    np.testing.assert_allclose(found[:, len(expected) :], np.tile(reading.census(2022.5)[:, 1:].ravel(), (3, 1)), 1e-3)


def year_at(study, draws, t, state, **what_if):
    """The model's own rates for the first draw, in a state of the reference's."""
    p = Parameters(study.priors.names, pt.constant(np.array([draws[name][0] for name in study.priors.names])))
    people, started, mothers = (pt.constant(part) for part in parts(state))
    y = {"uninfected": people[0], "untreated": people[1:6], "treated": people[6]}
    y |= {"started_by_stage": started, "mothers": mothers}
    return one_year(p, pt.constant(t, dtype="float64"), y, study.model.inputs, **what_if)


def value(tensor):
    return tensor.eval(mode=Mode("py", None))


def any_state(seed):
    return np.r_[np.random.default_rng(seed).uniform(1e2, 1e5, np.prod(SHAPE) + 10), np.full(12, 0.2)]


def test_people_only_enter_at_15_and_only_leave_by_death_from_hiv_or_by_the_net_rate(study, draws, reading):
    def no_net_rate(name, own):
        return 0 * own if name == "net_growth" else own

    year = year_at(study, draws, 2020.0, any_state(1), protection=0.3, held=no_net_rate, starts=lambda _: 0.5)
    accounted = year.deaths.sum() + sum(year.change[name].sum() for name in ("uninfected", "untreated", "treated"))
    assert value(accounted) == pytest.approx(reading.census(2020)[:, :2].sum() / 10, rel=1e-10)


def test_a_what_if_holds_the_baselines_balancing_terms_as_the_independent_reading_does(study, draws, reading):
    one, other = any_state(1), any_state(2)
    protection, starts = np.random.default_rng(3).uniform(-0.2, 1, (2, *SHAPE[1:]))
    balance = year_at(study, draws, 2030.0, one, held=lambda _, own: own).balance
    year = year_at(
        study, draws, 2030.0, other, protection=protection, held=lambda name, _: balance[name], starts=lambda _: starts
    )
    expected = reading.rates(2030.0, other, protection, reading.rates(2030.0, one).held, starts)
    found = [*year.change.values(), year.infections, year.deaths, year.starts]
    np.testing.assert_allclose(
        value(pt.concatenate([each.ravel() for each in found])),
        np.concatenate([each.ravel() for each in expected[:4]]),
        rtol=1e-8,
    )


def test_sex_workers_incidence_is_the_stated_multiple_of_other_womens_at_every_age(study, draws, solved):
    risk = value(year_at(study, draws.replace(fsw_risk=4.9, fsw_place_excess=0.0), 2024.0, solved(2024)).risk)
    np.testing.assert_allclose(risk[FSW] / risk[WOMEN], 4.9, rtol=2e-3)


def test_incidence_has_no_corner_in_2000_however_late_the_first_wave(study, draws):
    times = np.arange(1998, 2002.1, 0.5).tolist()
    late = draws.replace(first_wave_peak=np.array([1997, 2000, 2003]))
    incidence = late.evaluate(lambda p: study.model.predict(p, [Query("incidence", "adults", t, t) for t in times]))
    # A bell with an sd of 4 bends by at most 0.5^2 / 4^2 of its height between such times.
    assert (np.abs(np.diff(incidence, 2)).max(axis=1) < 0.02 * incidence.max(axis=1)).all()


@pytest.mark.parametrize(("band", "median"), [(0, 14.7), (2, 12.2), (4, 10.0), (6, 7.9)])
def test_five_stages_give_the_median_survival_of_spectrums_seven(study, band, median):
    history = study.model.inputs.natural_history
    progression = history.progression[:, 0, band]
    rates = np.diag(progression[:-1], 1) - np.diag(progression + history.untreated_mortality[:, 0, band])
    assert (history.stage_at_infection[:, 0, band] @ expm(median * rates)).sum() == pytest.approx(0.5, abs=0.015)


def test_the_priors_span_small_epidemics_and_large_and_a_step_of_a_year_solves_them(study):
    normals = np.random.default_rng(5).standard_normal((400, len(study.priors.free)))
    predicted = pd.DataFrame(study.predictor(study.priors.from_normals(normals)), columns=study.labels)
    assert predicted.notna().all(axis=None)
    without_msm = study.priors.from_normals(normals[:1])
    without_msm[:, study.priors.names.index("msm_share")] = 0
    assert np.isfinite(study.predictor(without_msm)).all()
    women = next(label for label in study.labels if label.startswith("prevalence women 2005"))
    low, high = predicted[women].quantile([0.025, 0.975])
    assert low < 0.004 and high > 0.33

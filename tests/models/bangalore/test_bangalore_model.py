"""The Bangalore model against an independent reading of its paper, and against what must hold whatever the values."""

from functools import cache

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from bangalore_reference import Reference
from pytensor.compile.mode import Mode

from prepcal.calibrate.studies.loading import load_study
from prepcal.models import Parameters, Query
from prepcal.models.bangalore import Bangalore, transmission
from prepcal.models.bangalore.groups import GROUPS

STUDY = load_study("bangalore")
NAMES = list(STUDY.priors.names)
X = pt.tensor("x", shape=(len(NAMES),))
P = Parameters(NAMES, X)
YEARS = [1986, 1990, 1997, 2004, 2011, 2017, 2022, 2037]
FREE = len(STUDY.priors.free)
PRIOR = STUDY.priors.from_normals(np.random.default_rng(0).standard_normal((1000, FREE)))


def function(outputs, *inputs):
    """Only the solver is compiled."""
    if isinstance(outputs, dict):
        listed = function(list(outputs.values()), *inputs)
        return lambda *values: dict(zip(outputs, listed(*values), strict=True))
    return pytensor.function([X, *inputs], outputs, mode=Mode(linker="py", optimizer=None), on_unused_input="ignore")


def changed(values, **changes):
    return np.array([changes.get(name, value) for name, value in zip(NAMES, values, strict=True)])


def sizes(solution):
    return solution["negative"].sum(axis=1) + solution["positive"].sum(axis=(1, 2))


# An epidemic of about the size that the targets show.
TYPICAL = changed(
    STUDY.priors.from_normals(np.zeros((1, FREE)))[0],
    transmission_per_act_receptive_anal=0.003,
    transmission_per_act_receptive_vaginal=0.0045,
)


REFERENCE = Reference(dict(zip(NAMES, TYPICAL, strict=True)))
STOPS = [1986, 1996, 2004, 2006, 2011, 2014, 2017, 2027]


@cache
def typical_state(year):
    """The reference's state in one of STOPS. It is slow, so each stretch is solved once for all the tests."""
    if year == STOPS[0]:
        return REFERENCE.initial()
    before = STOPS[STOPS.index(year) - 1]
    return REFERENCE.solve([before, year], typical_state(before))[0]


@pytest.fixture(scope="module")
def history():
    return function(Bangalore().solve(P, YEARS))


@pytest.fixture(scope="module")
def prior_histories(history):
    return [history(values) for values in PRIOR]


def flat(solution):
    return np.hstack([solution[name].reshape(len(solution[name]), -1) for name in ("negative", "positive")])


def test_every_state_agrees_with_the_printed_equations():
    finer = function(Bangalore().with_step(1 / 48).solve(P, YEARS))
    # The reference has no caps, and these draws need none. The last has fewer partnered high-risk men than women.
    few_men = {f"has_regular_partner_{name}": 0.01 for name in ("clients", "panthi_bisexual")}
    for values in (changed(PRIOR[0], male_partners_panthi_bisexual=40), changed(TYPICAL, **few_men)):
        expected, found = Reference(dict(zip(NAMES, values, strict=True))).solve(YEARS), finer(values)
        np.testing.assert_allclose(flat(found)[1:], expected[:, :532], rtol=1e-4, atol=1e-3)
        np.testing.assert_allclose(found["infection"][1:].sum(axis=1), expected[:, 532:], rtol=1e-4)


def test_measures_agree_with_the_printed_equations():
    state = typical_state(2014)
    negative, positive = state[:42].reshape(3, 14).sum(0), state[42:532].reshape(7, 5, 14)
    infected, on_art = positive.sum((0, 1)), positive[:, 3].sum(0)
    size, women = negative + infected, [3, 4, 9, 10, 13]
    expected = {
        ("prevalence", "fsw"): infected[3:5].sum() / size[3:5].sum(),
        ("prevalence", "high_risk_msm"): infected[1:3].sum() / size[1:3].sum(),
        ("prevalence", "former_clients"): infected[11] / size[11],
        ("prevalence", "women"): infected[women].sum() / size[women].sum(),
        ("incidence", "msm"): REFERENCE.derivatives(2014, state)[532:535].sum() / negative[:3].sum(),
        ("art_coverage", "adults"): on_art.sum() / infected.sum(),
        ("on_art", "men"): np.delete(on_art, women).sum(),
        ("population", "clients"): size[5],
        ("share_of_msm", "high_risk_msm"): size[1:3].sum() / size[:3].sum(),
    }
    found = function(Bangalore().predict(P, [Query(*key, 2014, 2014) for key in expected]))(TYPICAL)
    np.testing.assert_allclose(found, list(expected.values()), rtol=1e-4)


def test_without_hiv_every_group_keeps_its_share_and_reaches_its_size_in_2011(history):
    for values in PRIOR[:20]:
        values = changed(values, **{name: 0 for name in NAMES if name.startswith("seed_")})
        named, size = dict(zip(NAMES, values, strict=True)), sizes(history(values))
        # Sex workers shift between their two groups as condom use rises.
        size[:, [3, 9]] += size[:, [4, 10]]
        size = np.delete(size, [4, 10], axis=1)
        np.testing.assert_allclose(size, size[0] * np.exp(0.034 * (np.array(YEARS)[:, None] - 1986)), rtol=1e-6)
        in_2011 = size[YEARS.index(2011)]
        assert in_2011[3] == pytest.approx(named["population_fsw_2011"])
        assert in_2011.sum() == pytest.approx(9_621_551 * named["adult_share"])


def test_no_compartment_goes_negative_across_the_prior(prior_histories):
    # A negative compartment would show as NaN, which fails this too.
    assert all((flat(solution) >= 0).all() for solution in prior_histories)


def test_sex_acts_and_partnerships_balance_at_all_times(prior_histories):
    size = pt.tensor("size", shape=(len(GROUPS),))
    activity = [
        *transmission.acts_between_men(P, size),
        transmission.commercial_acts(P, size),
        *transmission.regular_partnerships(P, size),
    ]
    evaluate = function(activity, size)
    for values, solution in zip(PRIOR[:100], prior_histories, strict=False):
        for people in sizes(solution):
            insertive, receptive, paid, partnered, pairs = evaluate(values, people)
            assert insertive @ people[:3] == pytest.approx(receptive @ people[:3])
            assert paid @ people[[0, 1, 2, 5]] == pytest.approx(
                values[NAMES.index("commercial_acts_fsw")] * people[3:5].sum()
            )
            with_partner = partnered * people
            assert pairs.sum(axis=1) == pytest.approx(
                [with_partner[[0, 1, 2, 5]].sum(), with_partner[[6, 7, 8, 11, 12]].sum()]
            )
            assert pairs.sum(axis=0) == pytest.approx([with_partner[3:5].sum(), with_partner[[9, 10, 13]].sum()])
            assert min(insertive.min(), paid.min(), pairs.min(), 1 - partnered.max()) >= 0


def test_the_high_condom_group_follows_its_trend_and_matches_the_papers_prose(history):
    size, t = sizes(history(TYPICAL)), pt.dscalar("t")
    p = Parameters([*NAMES, "condoms_frozen_from"], pt.concatenate([X, [np.inf]]))
    trend = function([transmission.high_condom_share(p, t).level, transmission.condom_use_in_commercial_sex(p, t)], t)
    share = size[:, 4] / size[:, 3:5].sum(axis=1)
    np.testing.assert_allclose(share, [trend(TYPICAL, year)[0] for year in YEARS], atol=0.005)
    assert share[YEARS.index(2011)] == pytest.approx(0.9, abs=0.005)
    assert trend(changed(TYPICAL, condom_overreporting_factor=1), 2011)[1] == pytest.approx([0.70, 0.995], abs=0.005)


def test_gradients_match_finite_differences_and_every_free_parameter_has_one():
    queries = [target.query for target in STUDY.targets] + [Query("on_art", "adults", 2012, 2014)]
    score = pt.log(Bangalore().predict(P, queries)) @ np.random.default_rng(1).normal(size=len(queries))
    value = function(score)
    gradient = function(pt.grad(score, X))
    free = [NAMES.index(prior.name) for prior in STUDY.priors.free]
    shifts = 1e-5 * np.diag(PRIOR.std(axis=0))[free]
    for values in (TYPICAL, PRIOR[1]):
        differences = np.array([value(values + shift) - value(values - shift) for shift in shifts]) / 2
        predicted = shifts @ gradient(values)
        np.testing.assert_allclose(predicted, differences, rtol=1e-4, atol=1e-12)
        assert (predicted != 0).all()


def test_the_papers_uptake_rates_cover_about_20_and_60_percent_after_five_years():
    model, rates = Bangalore(), pt.tensor("rates", shape=(5,))
    after = function(
        model.solve(P, [2022], start=2017, state=model.state_at(P, 2017), prep_start_rate=rates, prep_adherence=0.5),
        rates,
    )
    for msm_rate, fsw_uptake, coverage in ((0.105, 0.17, 0.2), (0.59, 1.0, 0.6)):
        negative = after(TYPICAL, [msm_rate] * 3 + [0.9 * fsw_uptake] * 2)["negative"][0]
        for groups in (slice(0, 3), slice(1, 3), slice(3, 5)):
            assert negative[2, groups].sum() / negative[:, groups].sum() == pytest.approx(coverage, abs=0.02)

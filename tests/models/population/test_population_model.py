from functools import cache

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from population_reference import NO_PREP, advance, by_group, equations, seeded
from pytensor.compile.mode import Mode
from scipy.integrate import simpson
from scipy.special import lambertw

from prepcal.calibrate import InputError, fit, load_study
from prepcal.calibrate.compiling.many_draws import ParameterDraws
from prepcal.models import Outcome, Parameters, Query
from prepcal.models.population.epidemic import _lambert_w
from prepcal.models.population.outcomes import BASELINE, SCENARIOS, Projection, policy_outcomes

STUDIES = ["population-botswana", "population-nyanza", "population-south-india"]
GROUPS = ["adults", "women", "men", "fsw", "clients"]
UNCOMPILED = Mode(linker="py", optimizer=None)

study_of = cache(load_study)


def prior_draws(study, count, spread=1.0):
    normals = spread * np.random.default_rng(3).standard_normal((count, len(study.priors.free)))
    values = study.priors.from_normals(normals)
    return ParameterDraws(study.priors.names, values), [dict(zip(study.priors.names, p, strict=True)) for p in values]


def uncompiled(study, graph):
    values = pt.tensor(shape=(len(study.priors.names),), dtype="float64")
    function = pytensor.function([values], graph(Parameters(study.priors.names, values), values), mode=UNCOMPILED)
    return lambda p: function(np.array(list(p.values())))


@cache
def nyanza():
    study = study_of("population-nyanza")
    draws, dicts = prior_draws(study, 6, spread=0.4)
    return study, draws, dicts, {r.name: r for r in study.model.results(draws) if isinstance(r, Outcome)}


def cell(outcome, **labels):
    return outcome.values[:, *(list(outcome.dims[dim]).index(labels[dim]) for dim in outcome.dims)]


@pytest.mark.parametrize("name", STUDIES[1:])
def test_prevalence_and_incidence_match_an_independent_solve_across_the_prior(name):
    study = study_of(name)
    queries = [Query(measure, group, 2003.5, 2003.5) for measure in ("prevalence", "incidence") for group in GROUPS]
    predict = uncompiled(study, lambda p, _: study.model.with_step(1 / 64).predict(p, queries))
    for p in prior_draws(study, 8)[1]:
        G = advance(p, seeded(p), 1975, 2003.5)[0]
        infected, at_risk = by_group(G[..., [1, 2, 4]].sum(axis=2)), by_group(G[..., 0])
        infections = by_group(equations(2003.5, G.ravel(), p, **NO_PREP)[20:24].reshape(2, 2))
        expected = [*infected / (infected + at_risk), *infections / at_risk]
        np.testing.assert_allclose(predict(p), expected, rtol=1e-4, atol=1e-10)


def test_a_force_too_fast_for_the_step_is_solved_and_its_error_goes_as_the_step_is_refined():
    study = study_of("population-nyanza")
    fast = {"transmission_to_women": 0.09, "contacts_per_client": 80, "fsw_entry_rate": 0.008}
    p = {prior.name: prior.median for prior in study.priors} | fast
    G = advance(p, seeded(p), 1975, 1985)[0]
    assert equations(1985, G.ravel(), p, **NO_PREP)[21] / G[0, 1, 0] > 2.8 / 0.125  # Beyond RK4's stability.

    def error(step):
        query = [Query("prevalence", "adults", 1985, 1985)]
        prevalence = uncompiled(study, lambda p, _: study.model.with_step(step).predict(p, query))(p)[0]
        return abs(prevalence / (G[..., 1:3].sum() / G.sum()) - 1)

    assert error(1 / 64) < 1e-5 < error(1 / 8) < 0.01


def test_lamberts_w_is_exact_over_any_range_that_a_prior_could_ask_for():
    z = np.logspace(-12, 12, 200)
    np.testing.assert_allclose(_lambert_w(pt.as_tensor(z)).eval(mode=UNCOMPILED), lambertw(z).real, rtol=1e-13)


def test_the_gradient_agrees_with_finite_differences_in_every_free_parameter():
    study = study_of("population-nyanza")
    queries = [Query("prevalence", "women", 2003, 2003), Query("incidence", "clients", 2005, 2007)]

    def with_gradient(p, values):
        total = study.model.predict(p, queries).sum()
        return [total, pt.grad(total, values)]

    evaluate = uncompiled(study, with_gradient)
    p = prior_draws(study, 1, spread=0.4)[1][0]
    _, gradient = evaluate(p)
    for prior in study.priors.free:
        name, shift = prior.name, 1e-5 * min(p[prior.name], 10)
        expected = (evaluate(p | {name: p[name] + shift})[0] - evaluate(p | {name: p[name] - shift})[0]) / (2 * shift)
        assert gradient[study.priors.names.index(name)] == pytest.approx(expected, rel=1e-4), name


def test_people_are_conserved_but_for_entry_and_death():
    study, _, (p, *_), _ = nyanza()
    times, settings = np.linspace(1975, 2005, 481), {"prep_start_rate": np.full(4, 0.3), "prep_efficacy": 0.5}
    solved = uncompiled(study, lambda p, _: list(study.model.solve(p, times, **settings).values())[:5])(p)
    uninfected, early, late, uninfected_on_prep, early_on_prep = (people.sum(axis=1) for people in solved)
    negative, positive = uninfected + uninfected_on_prep, early + late + early_on_prep
    deaths = p["mortality_negative"] * negative + p["mortality_positive"] * positive + p["aids_mortality"] * late
    adults = negative + positive
    assert adults[0] == pytest.approx(100_000)
    assert adults[-1] - adults[0] == pytest.approx(simpson(2 * p["entry_rate"] * adults - deaths, x=times), rel=1e-7)


HIGH_RISK, FSW_ONLY, ALL = np.array([[0, 1], [0, 1]]), np.array([[0, 1], [0, 0]]), np.ones((2, 2))
LOW, HIGH = {"rate": 0.22 * HIGH_RISK, "efficacy": 0.5}, {"rate": 1.1 * HIGH_RISK, "efficacy": 0.9}
CONDOMS = {"condom": lambda prot: (1 + prot) / 2}
AS_PRINTED = {
    "low_prep": LOW,
    "high_prep": HIGH,
    "condoms": CONDOMS,
    "low_prep_and_condoms": LOW | CONDOMS,
    "high_prep_and_condoms": HIGH | CONDOMS,
    "low_prep_fsw_only": LOW | {"rate": 0.22 * FSW_ONLY},
    "high_prep_fsw_only": HIGH | {"rate": 1.1 * FSW_ONLY},
    "low_prep_general_population": LOW | {"rate": 0.22 * ALL},
    "high_prep_general_population": HIGH | {"rate": 1.1 * ALL},
}


def at_launch(p):
    G = advance(p, seeded(p), 1975, 2008)[0]
    return G, advance(p, G, 2008, 2018)[1].sum()


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_scenario_averts_what_an_independent_solve_says(scenario):
    _, _, (p, *_), outcomes = nyanza()
    G, baseline = at_launch(p)
    after, infections, prep_years = advance(p, G, 2008, 2018, **AS_PRINTED[scenario])
    averted = baseline - infections.sum()
    expected = {
        "share_of_infections_averted": 100 * averted / baseline,
        "infections_averted": 100_000 * averted / G.sum(),
        "infections_averted_per_100_prep_years": 100 * averted / (prep_years or np.nan),
        "prep_person_years": 100_000 * prep_years / G.sum(),
        "prep_coverage_reached": 100 * after[0, 1, 3] / after[0, 1, [0, 3]].sum(),
    }
    for name, value in expected.items():
        if scenario in list(outcomes[name].dims["scenario"]):
            assert cell(outcomes[name], scenario=scenario, group="fsw")[0] == pytest.approx(value, rel=1e-3), name


def test_the_cancelling_fall_in_condom_use_cancels_the_gain_and_is_undefined_only_where_none_can():
    _, _, dicts, outcomes = nyanza()
    for scenario in ("low_prep", "high_prep"):
        falls = cell(outcomes["condom_fall_that_cancels_gain"], scenario=scenario) / 100
        assert (np.isnan(falls) == cell(outcomes["gain_survives_without_condoms"], scenario=scenario)).all()
        for p, fall in zip(dicts[:3], falls, strict=False):
            G, baseline = at_launch(p)
            fallen = {"condom": lambda prot, fall=fall: prot * (1 - np.fmin(fall, 1))}
            infections = advance(p, G, 2008, 2018, **AS_PRINTED[scenario], **fallen)[1].sum()
            assert infections < baseline if np.isnan(fall) else infections == pytest.approx(baseline, rel=1e-4)
    assert 0 < np.isnan(outcomes["condom_fall_that_cancels_gain"].values).mean() < 1


def test_an_unchanged_scenario_averts_exactly_nothing():
    study, draws, _, _ = nyanza()
    projection = Projection.of(study.model, draws.replace(prep_start_rate_low=0.0, condom_intervention_cut=0.0))
    baseline = projection.infections(BASELINE)
    assert (baseline > 0).all()
    assert (projection.infections(SCENARIOS["low_prep_and_condoms"]) == baseline).all()


@pytest.mark.slow
def test_halving_the_step_barely_moves_any_outcome():
    study, draws, _, outcomes = nyanza()
    halved = policy_outcomes(Projection.of(study.model.with_step(study.model.step / 2), draws))
    fine = {result.name: result.values for result in halved if isinstance(result, Outcome)}
    for name, outcome in outcomes.items():
        np.testing.assert_allclose(fine[name], outcome.values, rtol=1e-3, atol=1e-3, err_msg=name)
    assert (fine["infections_averted"] != outcomes["infections_averted"].values).all()


def test_later_surveys_of_any_group_are_targets_and_one_before_the_start_is_refused():
    rows = [
        {"measure": measure, "group": group, "year": year, "estimate": 0.02, "low": 0.01, "high": 0.04}
        for measure, year in (("prevalence", "2031.25"), ("incidence", "2016-2017"))
        for group in GROUPS
    ]
    study = load_study("population-nyanza", data=pd.DataFrame(rows))
    predicted = uncompiled(study, lambda p, _: study.predict(p))({prior.name: prior.median for prior in study.priors})
    assert len(set(predicted[-10:])) == 10 and (predicted > 0).all()
    with pytest.raises(InputError) as refused:
        load_study("population-nyanza", data=pd.DataFrame([rows[0] | {"year": 1970}]))
    assert refused.value.notices[0].figures["objection"].code == "models.outside_period"


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("name", STUDIES)
def test_the_default_population_fit_passes_the_gate_and_follows_its_data(name, seed, tmp_path):
    run = fit(name, tmp_path / "run", seed=seed)
    assert run.converged
    fitted = run.targets[run.targets.weight > 0]
    assert fitted.fit_median.between(fitted.low, fitted.high).all()

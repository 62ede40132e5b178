"""What programmes and cuts do in the national model, on draws of Kenya's prior. The programmes are made up."""

import io

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
import xarray as xr
from national_reference import Reference, solve
from what_if_reference import Row, WhatIfs

from prepcal.calibrate import load_study
from prepcal.calibrate.compiling import many_draws
from prepcal.calibrate.compiling.dependence import reads
from prepcal.calibrate.compiling.fingerprint import fingerprint
from prepcal.calibrate.runs.netcdf import as_netcdf
from prepcal.calibrate.runs.results import hand_back_workings, result_nodes, results_at
from prepcal.calibrate.studies.settings import find_study
from prepcal.models import ModelError, Parameters, Query
from prepcal.models.national import projection, workings

STUDY = "national-kenya"
YEARS = range(2027, 2033)
PROGRAMMES = {
    "msm": [Row("lenacapavir", "msm", 2027, 2029, 0.5)],
    "non-regular": [Row("cabotegravir", "men_15_54_non_regular", 2027, 2029, 0.3)],
    "pregnant": [Row("lenacapavir", "pregnant_women", 2027, 2029, 0.6)],
    "breastfeeding": [Row("oral", "breastfeeding_women", 2028, 2029, people=400_000)],
    "district": [Row("lenacapavir", "women_15_24", 2027, 2029, 0.3, place="Homa Bay")],
    "all at once": [
        Row("lenacapavir", "fsw", 2027, 2029, people=40_000),
        Row("oral", "fsw", 2028, 2029, 0.3),
        Row("lenacapavir", "pregnant_women", 2028, 2028, 0.1),
        Row("lenacapavir", "women_15_24_non_regular", 2027, 2029, 0.2),
        Row("cabotegravir", "women_15_24_non_regular", 2027, 2029, 0.7, place="Nyanza"),
        Row("oral", "women_20_34", 2027, 2028, 0.1),
        Row("oral", "men_20_34", 2027, 2028, 0.4, place="Coast"),
    ],
}
CUTS = {
    "art": [("art", 2027, 2028, -0.2), ("art", 2029, 2029, -0.1)],
    "starts": [("art_starts", 2027, 2029, -0.5)],
    "prevention": [("transmission", 2027, 2029, 0.15)],
    "a rise": [("art", 2027, 2029, 0.03)],
}


def as_tables(programmes, cuts=()):
    rows = [
        {"programme": name, "years": f"{row.first}-{row.last}"} | row._asdict()
        for name, own in programmes.items()
        for row in own
    ]
    services = [(service, f"{first}-{last}", change) for service, first, last, change in cuts]
    tables = {"programmes": pd.DataFrame(rows).drop(columns=["first", "last"])}
    return tables | ({"services": pd.DataFrame(services, columns=["service", "years", "change"])} if cuts else {})


@pytest.fixture(scope="module")
def study():
    return load_study(STUDY, set={"horizon": YEARS.stop}, **as_tables(PROGRAMMES))


@pytest.fixture(scope="module")
def draws(study):
    normals = 0.4 * np.random.default_rng(3).standard_normal((20, len(study.priors.free)))
    return study.draws(study.priors.from_normals(normals))


@pytest.fixture(scope="module")
def results(study, draws):
    def of(programmes, cuts=(), draws=draws, step=1.0, **chosen):
        model = load_study(study, set=chosen, **as_tables(programmes, cuts)).model.with_step(step)
        return {result.name: result for result in model.what_if_results(draws) if result.unit}

    return of


@pytest.fixture(scope="module")
def reading(study, draws):
    folder = find_study(STUDY)
    return WhatIfs(Reference({name: draws[name][0] for name in study.model.parameters}, folder), folder)


@pytest.fixture(scope="module")
def course(reading):
    epidemic = reading.epidemic
    state = solve(lambda t, y: epidemic.rates(t, y).change, (1980, YEARS[0]), epidemic.start()).y[:, -1]
    return lambda rows=(), cuts=(): reading.run(state, YEARS, rows, cuts)


@pytest.fixture(scope="module")
def baseline(course):
    return course()


@pytest.fixture(scope="module")
def outcomes(results):
    return results(PROGRAMMES)


@pytest.mark.parametrize("name", PROGRAMMES)
def test_each_group_and_place_agrees_with_an_independent_reading(name, outcomes, reading, course, baseline):
    rows = PROGRAMMES[name]
    own = course(rows)
    fewer = {tally: (baseline[tally] - own[tally]).sum() for tally in baseline if tally not in ("people", "effort")}
    dalys = -(fewer["well"] + (1 - 0.274) * fewer["untreated"] + (1 - 0.078) * fewer["treated"])
    starts, doses, cash = reading.supply(rows, own)
    cost = cash @ 1.03 ** -(np.arange(len(YEARS)) + 0.5)
    expected = {
        "infections_averted": fewer["infections"],
        "infant_infections_averted": fewer["infants"],
        "dalys_averted": dalys,
        "net_cost": cost - reading.p["art_cost"] * fewer["treated"],
        "people": own["people"].sum(axis=1)[:3],
        "starts": starts[:3],
        "doses": doses[:3],
        "cash": cash[:3],
        "total_cash": cash.sum(),
    }
    for outcome, value in expected.items():
        assert outcomes[outcome].values[0, list(PROGRAMMES).index(name)] == pytest.approx(value, rel=5e-3), outcome


@pytest.mark.parametrize("name", CUTS)
def test_each_cut_agrees_with_an_independent_reading(name, results, course, baseline):
    # A rise meets the cap on starting, whose bend a whole year's step follows only to 1%.
    found = results({"msm": PROGRAMMES["msm"]}, CUTS[name], step=0.25 if name == "a rise" else 1.0)
    cut = course(cuts=CUTS[name])
    for event in ("infections", "deaths"):
        extra = cut[event] - baseline[event]
        assert found[f"extra_{event}"].values[0] == pytest.approx(extra.sum(), rel=5e-3)
        assert found[f"extra_{event}_during"].values[0] == pytest.approx(extra[:3].sum(), rel=5e-3)


def test_a_programme_under_a_cut_agrees_too_and_is_set_against_the_cut_alone(results, course, baseline):
    cuts = CUTS["art"] + CUTS["prevention"]
    found = {name: each.values[0] for name, each in results({"a": PROGRAMMES["pregnant"]}, cuts).items()}
    both = course(PROGRAMMES["pregnant"], cuts)["infections"].sum()
    assert found["infections_averted"] == pytest.approx(course(cuts=cuts)["infections"].sum() - both, rel=5e-3)
    assert found["extra_infections_with_programme"] == pytest.approx(both - baseline["infections"].sum(), rel=5e-3)


def test_a_tenth_fewer_are_on_art_in_the_years_of_a_cut_and_the_survivors_return(study, draws):
    model = load_study(study, **as_tables(PROGRAMMES, [("art", 2028, 2029, -0.1)])).model
    uncut, cut = projection.project(model, draws, np.arange(2028.0, 2032), [])
    on_art = cut.treated / uncut.treated
    np.testing.assert_allclose(on_art[:, :2], 0.9, atol=0.002)
    missing = (uncut.treated - cut.treated)[:, 2]
    died = (cut.deaths - uncut.deaths)[:, :3].sum(axis=1)
    assert (on_art[:, 2] > 0.97).all() and (missing < died).all()


@pytest.mark.parametrize("change", [-1, 1])
def test_the_greatest_changes_are_solved_and_a_rise_that_cannot_be_met_is_warned_of(results, change):
    everyone = {"a": [Row("lenacapavir", "men_15_49", 2027, 2030, 1.0)]}
    found = results(everyone, [("art", 2027, 2029, change), ("art_starts", 2029, 2030, change)])
    assert (change * found["extra_infections"].values < 0).all() and (found["infections_averted"].values > 0).all()
    assert ("programmes.rise_falls_short" in [each.code for each in found["extra_infections"].notes]) == (change > 0)


def test_the_baseline_is_the_fitted_epidemic(study, draws):
    uncut, _ = projection.project(study.model, draws, np.arange(2027.0, YEARS.stop + 1), [])
    queries = [Query(measure, "adults_15_plus", 2027, YEARS.stop) for measure in ("new_infections", "aids_deaths")]
    fitted = draws.evaluate(lambda p: study.model.predict(p, queries))
    np.testing.assert_allclose(uncut.infections.sum(axis=1), fitted[:, 0], rtol=2e-3)
    np.testing.assert_allclose(uncut.deaths.sum(axis=1), fitted[:, 1], rtol=2e-3)


def test_programmes_and_cuts_of_size_zero_give_exactly_zero(results):
    nothing = {
        "coverage": [row._replace(coverage=0, people=None) for row in PROGRAMMES["all at once"]],
        "people": [row._replace(coverage=None, people=0) for row in PROGRAMMES["all at once"]],
    }
    no_cuts = [(service, 2027, 2029, 0) for service in ("art", "art_starts", "transmission")]
    for name, result in results(nothing, no_cuts).items():
        is_ratio = name in ("highest_price", "prep_years_per_infection")
        assert np.isnan(result.values).all() if is_ratio else not result.values.any(), name
    assert not results(nothing, CUTS["art"])["infections_averted"].values.any()


def test_at_its_highest_price_a_programme_is_worth_exactly_its_cost(study, results, draws, outcomes):
    price = outcomes["highest_price"].values[:, 0]
    at_price = results(PROGRAMMES, draws=draws.replace(lenacapavir_price=price))
    worth = study.model.chosen["cost_per_daly"] * at_price["dalys_averted"].values[:, 0]
    np.testing.assert_allclose(at_price["net_cost"].values[:, 0], worth, rtol=1e-6)


def test_prices_solve_nothing_and_other_tables_build_no_graph(results, draws, outcomes, monkeypatch):
    def refuse(*_):
        raise AssertionError

    monkeypatch.setattr(many_draws, "BatchFunction", refuse)
    other = results({"later": [Row("oral", "clients", 2030, 2031, 0.2)]}, CUTS["starts"])
    assert (other["infections_averted"].values > 0).all()

    less_effective = results(PROGRAMMES, draws=draws.replace(lenacapavir_risk=0.5))
    assert (less_effective["infections_averted"].values[:, 0] < outcomes["infections_averted"].values[:, 0]).all()
    monkeypatch.setattr(projection, "Projection", refuse)
    dearer = results(PROGRAMMES, draws=draws.replace(lenacapavir_price=90), cost_per_daly=50)
    assert (dearer["total_cash"].values[:, 0] > outcomes["total_cash"].values[:, 0]).all()


def test_a_runs_stored_workings_serve_another_price_but_not_another_discount(study, monkeypatch):
    values = study.priors.from_normals(np.random.default_rng(4).normal(0, 0.3, (2, 3, len(study.priors.free))))
    stored = as_netcdf(xr.DataTree.from_dict(result_nodes(study, values, only_what_ifs=True)))
    run = xr.open_datatree(io.BytesIO(stored), engine="h5netcdf").load()
    values[..., study.priors.names.index("oral_price")] = 3
    workings._kept.clear()
    solved_anew = result_nodes(study, values, only_what_ifs=True)

    workings._kept.clear()
    monkeypatch.setattr(projection, "Projection", None)
    hand_back_workings(study.model, run)
    recalled = result_nodes(load_study(study), values, only_what_ifs=True)
    assert all(node.identical(recalled[path]) for path, node in solved_anew.items())
    assert not recalled["outcomes/cash"].equals(run["outcomes/cash"].to_dataset())
    with pytest.raises(TypeError):
        result_nodes(load_study(study, set={"discount_rate": 0.05}), values, only_what_ifs=True)


def test_more_people_than_there_are_cost_more_and_protect_no_more_and_far_more_are_refused(results):
    everyone = results({"a": [Row("lenacapavir", "fsw", 2027, 2027, 1.0)]})
    sizes = everyone["people"].values.ravel()
    asked = float(np.quantile(sizes, 0.9))
    found = results({"a": [Row("lenacapavir", "fsw", 2027, 2027, people=asked)]})
    is_small = sizes < 0.95 * asked
    for name in ("infections_averted", "dalys_averted"):
        np.testing.assert_allclose(found[name].values[is_small], everyone[name].values[is_small], rtol=0.02)
    assert (found["people"].values == asked).all()
    assert [notice.code for notice in found["programmes"].notes] == ["programmes.perhaps_too_many"]
    with pytest.raises(ModelError) as refused:
        results({"a": [Row("lenacapavir", "fsw", 2027, 2027, people=2 * sizes.max())]})
    assert refused.value.notices[0].code == "programmes.too_many_people"


def test_each_simple_form_says_what_it_ignores(outcomes):
    notes = outcomes["programmes"].notes
    forms = ["msm", "partners", "mothers", "places", "places"]
    assert all(map(str, notes))
    assert [each.code.removeprefix("programmes.").removesuffix("_are_simple") for each in notes] == forms


def test_the_fit_and_the_other_results_ignore_what_only_what_ifs_read(study):
    chosen = {"discount_rate": 0.1, "cost_per_daly": 9, "breastfeeding_months": 6, "horizon": 2040}
    assert set(chosen) == set(study.model.options) & study.model.what_if_inputs
    changed = load_study(study, set=chosen, **as_tables(PROGRAMMES, CUTS["art"]))
    names = study.priors.names
    vector = pt.tensor("values", shape=(len(names),), dtype="float64")
    queries = [Query(name, "adults", 2020, 2045) for name in ("prevalence", "incidence", "aids_deaths", "on_art")]
    queries += [Query("viral_suppression", "fsw", 2030, 2030), Query("prevalence", "pregnant_women", 2030, 2030)]
    before, after = (each.model.predict(Parameters(names, vector), queries) for each in (study, changed))
    assert fingerprint([vector], [before]) == fingerprint([vector], [after])
    is_what_if = np.array([name.partition("[")[0] in study.model.what_if_inputs for name in names])
    assert not reads(before, vector, is_what_if) and reads(before, vector, ~is_what_if)


def test_resampled_results_leave_behind_the_workings_whose_key_names_other_draws(study):
    values = study.priors.from_normals(np.random.default_rng(4).normal(0, 0.3, (1, 3, len(study.priors.free))))
    solved = result_nodes(study, values, only_what_ifs=True)
    resampled = results_at(xr.DataTree.from_dict(solved), np.array([[2, 2, 0]]))
    hand_back_workings(study.model, xr.DataTree.from_dict(resampled))
    again = result_nodes(study, values, only_what_ifs=True)
    assert again["outcomes/infections_averted"].identical(solved["outcomes/infections_averted"])


@pytest.mark.parametrize("first", [2012, 2013.5])
def test_each_set_of_draws_and_each_step_starts_from_its_own_past(study, draws, first):
    dates = projection.stretches([first], 2016)
    cases = [(study.model, draws), (study.model, draws.replace(art_dropout=0.2)), (study.model.with_step(0.5), draws)]
    in_turn = [projection.project(model, some, dates, [])[0] for model, some in cases]
    for (model, some), course in zip(cases, in_turn, strict=True):
        projection._pasts.clear()
        np.testing.assert_array_equal(course.deaths, projection.project(model, some, dates, [])[0].deaths)
    fitted = draws.evaluate(
        lambda p: study.model.predict(p, [Query("aids_deaths", "adults_15_plus", int(first), 2016)])
    )
    np.testing.assert_allclose(in_turn[0].deaths.sum(axis=1), fitted[:, 0], rtol=2e-3)

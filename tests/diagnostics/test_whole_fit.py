"""The test of the whole fit, on exact posteriors and on fits. All surveys here are synthetic."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from synthetic_runs import Page
from toy import toy_study

from prepcal.calibrate import fit, open_run
from prepcal.calibrate.inference.sample import ChainDraws
from prepcal.calibrate.runs.criticism import criticise
from prepcal.calibrate.studies.loading import load_study
from prepcal.diagnostics.criticism.goodness_of_fit import Residuals, patterns, prior_conflicts
from prepcal.diagnostics.stored.summary import missed_targets

DRAWS = 400


def series(groups, years):
    rows = [("prevalence", f"district {group}", year, year) for group in range(groups) for year in range(years)]
    return pd.DataFrame(rows, columns=["measure", "group", "start", "end"])


def linear_fit(design, prior_sd, rng, misfit=0.0, error_sd=1.0):
    """Residuals and standard normals, by exact draw, for surveys simulated from the prior."""
    design = design * prior_sd
    surveys = design @ rng.normal(size=design.shape[1]) + misfit + error_sd * rng.normal(size=len(design))
    covariance = np.linalg.inv(np.eye(design.shape[1]) + design.T @ design)
    normals = rng.multivariate_normal(covariance @ design.T @ surveys, covariance, DRAWS, method="cholesky")
    return Residuals.of(surveys - normals @ design.T), normals


def replicates(form, count, folder, drift=0.0):
    """What `criticise` finds, for truths from the prior and surveys that drift by this much on the log scale."""
    rng, years = np.random.default_rng(1), np.arange(30 if form == "rare events" else 8)
    header, row = {
        "interval": ("estimate,low,high", "prevalence,all,{},0.3,0.25,0.35"),
        "positives": ("positive,tested", "prevalence,all,{},30,200"),
        "rare events": ("events,person_years", "incidence,all,{},1,10"),
    }[form]
    rows = "\n".join(row.format(2000 + year) for year in years)
    priors = "name,estimate,low,high\n" + ("share,0.5,,\nrate,,0,0.2" if "events" in form else "share,,0,1\nrate,0.1,,")
    study = load_study(toy_study(folder, f"measure,group,year,{header}\n{rows}\n", priors))
    table = series(1, len(years)).assign(target=study.labels)
    grid = (np.arange(4000) + 0.5) / 4000 * (0.2 if "events" in form else 1)
    for _ in range(count):
        truth, tilt = rng.choice(grid), drift * np.linspace(-1, 1, len(years))
        if form == "interval":
            logits = rng.normal(special.logit(truth) + tilt, 0.15)
            figures = special.expit(logits[:, None] + [0, -1.96 * 0.15, 1.96 * 0.15])
            changes = [dict(zip(("estimate", "low", "high"), each, strict=True)) for each in figures.tolist()]
            logs = stats.norm.logpdf(logits.mean(), special.logit(grid), 0.15 / np.sqrt(len(years)))
        elif form == "positives":
            counts = rng.binomial(200, special.expit(special.logit(truth) + tilt))
            changes, logs = [{"count": n} for n in counts], stats.binom.logpmf(counts.sum(), 200 * len(years), grid)
        else:
            counts = rng.poisson(10 * truth * np.exp(tilt))
            changes, logs = [{"count": n} for n in counts], stats.poisson.logpmf(counts.sum(), 10 * len(years) * grid)
        draws = rng.choice(grid, (1, DRAWS, 1), p=special.softmax(logs))
        targets = [replace(target, **change) for target, change in zip(study.targets, changes, strict=True)]
        chains = ChainDraws(study.priors.with_fixed(draws), draws.repeat(len(years), axis=-1))
        yield criticise(replace(study, targets=targets), chains, table, rng)


@pytest.mark.parametrize("form", ["interval", "positives", "rare events"])
def test_a_sound_model_is_called_poor_in_at_most_8_percent_of_500_replicates(form, tmp_path):
    found = list(replicates(form, 500, tmp_path))
    assert 0.01 < np.mean([each["fit_p_value"] < 0.05 for each in found]) <= 0.08
    for fault in ("patterns", "prior_conflicts"):
        assert np.mean([bool(each["criticism"][fault]) for each in found]) <= 0.025


@pytest.mark.parametrize(("form", "drift"), [("interval", 0.5), ("positives", 0.7)])
def test_a_drift_that_the_model_lacks_is_usually_found(form, drift, tmp_path):
    found = list(replicates(form, 40, tmp_path, drift))
    assert np.mean([each["fit_p_value"] < 0.05 for each in found]) > 0.75
    shapes = [[(one["shape"], one["sign"]) for one in each["criticism"]["patterns"]] for each in found]
    assert np.mean([("trend", 1) in each for each in shapes]) > 0.75


def test_with_flat_priors_it_is_the_chi_square_of_least_squares():
    rng = np.random.default_rng(2)
    design = np.c_[np.ones(40), np.linspace(-1, 1, 40)]
    residuals, _ = linear_fit(design, 1000, rng, error_sd=1.2)
    squares = np.linalg.lstsq(design, residuals.draws[0])[1].item()
    assert residuals.chi_square == pytest.approx(squares, abs=0.05)
    assert residuals.p_value == pytest.approx(stats.chi2.sf(squares, 38), rel=0.2)


@pytest.mark.parametrize("error_sd", [1, 2])
def test_many_groups_show_no_pattern_by_chance_even_if_their_surveys_scatter_too_widely(error_sd):
    rng, targets = np.random.default_rng(3), series(20, 6)
    design = np.eye(20).repeat(6, axis=0)
    alarms = [bool(patterns(linear_fit(design, 5, rng, error_sd=error_sd)[0], targets)) for _ in range(60)]
    assert np.mean(alarms) <= (0.05 if error_sd == 1 else 0.15)


def test_the_one_group_that_is_out_of_line_and_the_one_that_bends_are_named():
    targets = series(20, 6)
    misfit = 3.0 * (targets["group"] == "district 7")
    misfit += (targets["group"] == "district 2") * 1.5 * (35 / 12 - (targets["start"] - 2.5) ** 2)
    residuals, _ = linear_fit(np.ones((120, 1)), 5, np.random.default_rng(4), misfit.to_numpy())
    found = {(each["group"], each["shape"], each["sign"]) for each in patterns(residuals, targets) if each["group"]}
    assert found == {("district 7", "level", 1), ("district 2", "bend", -1)}


def test_among_many_priors_only_the_one_that_a_survey_contradicts_is_named():
    rng, names = np.random.default_rng(5), [f"p{at}" for at in range(30)]

    def named(misfit):
        residuals, normals = linear_fit(np.eye(30), 1, rng, misfit)
        return prior_conflicts(residuals, [f"survey {at}" for at in range(30)], normals, names, [False] * 30)

    assert np.mean([bool(named(0)) for _ in range(200)]) <= 0.06
    (found,) = named(-9.0 * (np.arange(30) == 4))
    assert (found["parameter"], found["side"], found["targets"]) == ("p4", "low", ["survey 4"])


def warnings_of(prepcal, folder, targets, prior):
    study = toy_study(folder / "study", targets, f"name,estimate,low,high,distribution\n{prior}\nrate,0.1,,,\n")
    finished = prepcal("fit", study, "--out", folder / "run")
    assert finished.code == 0
    opening = Page((folder / "run" / "report.html").read_text(encoding="utf-8")).text.split("Each target")[0]
    return open_run(folder / "run").info, (finished.out, opening)


def test_a_level_through_rising_surveys_warns_of_the_whole_fit_and_of_the_trend(prepcal, tmp_path):
    positives = (71, 75, 79, 82, 86, 90, 94, 98, 102, 106, 110, 114, 118, 121, 125, 129)
    rows = "".join(f"prevalence,all,{year},{count},1000\n" for year, count in enumerate(positives, 2001))
    info, shown = warnings_of(prepcal, tmp_path, f"measure,group,year,positive,tested\n{rows}", "share,,0,1,")
    assert 3e-7 < info["fit_p_value"] < 3e-6
    for text in shown:
        assert "chi-square 57 on 15 degrees of freedom" in text and "rise with time" in text
        assert "The prior of" not in text


def test_a_conflict_names_the_prior_and_the_survey(prepcal, tmp_path):
    targets = "measure,group,year,estimate,low,high\nprevalence,all,2010,0.16,0.135,0.188\n"
    for text in warnings_of(prepcal, tmp_path, targets, "share,,0.08,0.12,beta")[1]:
        assert 'The prior of share conflicts with "Prevalence, 2010": the data ask for a higher value' in text


def test_a_flat_prior_is_named_if_its_limit_holds_the_model_back(prepcal, tmp_path):
    rows = "".join(f"prevalence,all,{year},0.16,0.135,0.188\n" for year in range(2010, 2014))
    shown = warnings_of(prepcal, tmp_path, f"measure,group,year,estimate,low,high\n{rows}", "share,,0.08,0.138,")[1]
    assert "The prior of share conflicts with" in shown[0]


@pytest.mark.parametrize("positive", [0, 60])
def test_a_value_far_out_in_a_flat_prior_is_no_conflict(prepcal, tmp_path, positive):
    targets = f"measure,group,year,positive,tested\nprevalence,all,2010,{positive},2000\n"
    assert "conflicts" not in warnings_of(prepcal, tmp_path, targets, "share,,0,1,")[1][0]


def test_counts_are_judged_by_their_fitted_dispersion_and_not_by_the_priors(tmp_path):
    counts = (150, 260, 200, 140, 240, 210, 120, 290, 170, 230)
    rows = "".join(f"incidence,all,{year},{count},2000,spread\n" for year, count in enumerate(counts, 2001))
    priors = "name,estimate,low,high,distribution\nshare,0.5,,,\nrate,,0,0.2,\nspread,,0.0001,0.3,lognormal\n"
    study = toy_study(tmp_path / "study", f"measure,group,year,events,person_years,dispersion\n{rows}", priors)
    run = open_run(fit(study, tmp_path / "run", method="importance").path)
    assert len(missed_targets(run.targets.drop(columns=["survey_low", "survey_high"]))) >= 4
    assert missed_targets(run.targets).empty and run.info["fit_p_value"] > 0.05
    assert "at the fitted dispersion" in (run.path / "report.html").read_text(encoding="utf-8")


def test_a_few_draws_in_a_distant_mode_are_no_misfit_but_two_surveys_that_no_mode_meets_are():
    rng = np.random.default_rng(6)
    noise, is_far = rng.normal(size=(4000, 2)), rng.random((4000, 1))
    assert Residuals.of(np.where(is_far < 0.04, 12, np.abs(noise[:, :1]) * 0.7)).p_value > 0.2
    assert Residuals.of(np.where(is_far < 0.5, [10, 0], [0, 10]) + 0.5 * noise).p_value < 0.001

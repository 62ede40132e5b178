import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from official_toy import HEADER, SD, log_people_in_2025, official_study, official_table
from python_calamine import CalamineWorkbook
from scipy import stats
from toy import assert_follows, codes

from prepcal import calibrate
from prepcal.calibrate.inference import supposing
from prepcal.calibrate.runs import reference
from prepcal.diagnostics.criticism.warnings import run_warnings
from prepcal.diagnostics.pages.run_page import report_files
from prepcal.diagnostics.pages.run_page.brief import render_brief
from prepcal.diagnostics.pages.run_page.view import RunView

NEAR = 1100
FAR = 150


def fitted(folder, people, **arguments):
    study = official_study(folder / "study", official_table(people), settings='place = "Ruritania"')
    return calibrate.fit(study, folder / "run", method="importance", **arguments)


def page_of(run):
    return (run.path / "report.html").read_text(encoding="utf-8")


def log_averted(run):
    return run.draws["outcomes/log_averted"]["log_averted"].values


@pytest.fixture(scope="module")
def far(tmp_path_factory):
    return fitted(tmp_path_factory.mktemp("far"), FAR)


def assert_is_right_if(people, run):
    mean, sd = log_people_in_2025(people, SD**2 * np.eye(3))
    draws = log_averted(run.if_official)
    ess = run.record.official.ess
    assert abs(draws.mean() - mean) < 3.5 * sd / np.sqrt(ess)
    assert abs(np.log(draws.std() / sd)) < 3.5 / np.sqrt(2 * ess)


def test_estimates_that_are_shown_leave_the_posterior_alone_and_stand_beside_ours(far):
    mean, sd = log_people_in_2025()
    assert_follows(log_averted(far), stats.norm(mean, sd))
    assert len(far.targets) == 1
    table = pd.read_csv(far.path / "official.csv")
    assert ",".join(table) == "year,measure,group,official,official_low,official_high,median,low,high"
    pd.testing.assert_frame_equal(table, calibrate.open_run(far.path).official, check_dtype=False)
    latest = table.iloc[-1]
    assert (latest["year"], latest["official"]) == (2024, FAR)
    assert np.log(latest[["median", "low", "high"]].to_numpy(float) / 1000) == pytest.approx(
        mean + sd * np.array([0, -1.96, 1.96]), abs=0.3 * sd
    )
    indicators = pd.read_csv(far.path / "indicators.csv").set_index("year")
    assert list(indicators) == ["measure", "group", "median", "low", "high"]
    assert indicators.loc[2024, "median"] == pytest.approx(latest["median"], rel=1e-4)


def test_ours_are_on_the_publishers_timing_where_no_indicator_is(far):
    rows = "measure,group,year,timing,estimate,source\n"
    rows += "plhiv,adults,2024,mid-year,900,A\nnew_infections,adults,2024,,90,A\n"
    study = calibrate.load_study(official_study(far.path.parent / "other", rows))
    level, slope = (far.draws["posterior"][name].values for name in ("level", "slope"))
    at_mid_2024 = np.median(1000 * np.exp(level + 0.45 * slope))
    ours = reference.with_reference(far, study).official["median"]
    assert ours[0] == pytest.approx(at_mid_2024, rel=0.05)
    assert ours[0] == pytest.approx(10 * ours[1], rel=1e-4)


def test_near_estimates_are_reweighted_and_raise_no_warning(tmp_path):
    run = fitted(tmp_path, NEAR)
    assert run.record.official.how == "reweighted"
    assert_is_right_if(NEAR, run)
    assert not run_warnings(run)
    assert "The advice holds" in page_of(run)


def test_far_estimates_are_sampled_and_change_the_advice(far):
    assert far.record.official.how == "sampled"
    assert_is_right_if(FAR, far)
    assert codes(run_warnings(far)) == ["official.differs"]
    page = page_of(far)
    assert "The advice changes. The best choice is then: Fund none" in page
    assert "Ruritania" in page and "The threshold is assumed" in page and "price&#34; is assumed" in page
    brief = render_brief(RunView(replace(far, info=far.info | {"caveats": ["Words. " * 200] * 9})))
    assert "The advice changes. The best choice is then: Fund none" in brief and "by enough to matter" in brief


def test_chains_that_cannot_move_give_no_answer(tmp_path, monkeypatch):
    monkeypatch.setattr(supposing._Chains, "_take_step", lambda _: None)
    run = fitted(tmp_path, FAR)
    assert run.record.official.how == "unsettled" and run.if_official is None
    assert "It is not known whether the advice changes" in page_of(run)


def test_a_what_if_answers_again_from_the_stored_draws(far, tmp_path, monkeypatch):
    monkeypatch.setattr(reference, "has_same_code", lambda _: True)  # As for a built-in model.
    monkeypatch.setattr(reference, "suppose", None)
    cheap = calibrate.scenario(far.path, tmp_path / "cheap", set={"price": 1, "worth": 100})
    np.testing.assert_array_equal(log_averted(cheap.if_official), log_averted(far.if_official))
    assert "The advice holds" in page_of(cheap)
    assert "At the customary US$500 per case averted, the best choice is the same" in page_of(cheap)
    for name in ("official.csv", "indicators.csv", "inputs/official.csv"):
        assert (cheap.path / name).read_bytes() == (far.path / name).read_bytes()


def test_the_workbook_has_both_tables(far):
    book = CalamineWorkbook.from_filelike(io.BytesIO(report_files(far)["exports/tables.xlsx"]))
    for name in ("official", "indicators"):
        header, *rows = book.get_sheet_by_name(name).to_python()[3:]
        pd.testing.assert_frame_equal(pd.DataFrame(rows, columns=header), getattr(far, name), check_dtype=False)


def test_fitted_estimates_share_most_of_their_error_and_stay_fitted(tmp_path):
    run = fitted(tmp_path, FAR, official="fitted")
    covariance = (SD**2 + 0.1**2) * (0.75 + 0.25 * np.eye(3))
    assert_follows(log_averted(run), stats.norm(*log_people_in_2025(FAR, covariance)))
    assert codes(run_warnings(run))[0] == "official.counted_twice"
    assert run.if_official is None
    assert list(run.targets["official"]) == [False, True, True, True]
    assert ">Survey<" not in page_of(run)

    survey = pd.DataFrame([{"measure": "plhiv", "group": "adults", "year": 2021, "estimate": 200, "se": 300}])
    updated = calibrate.update(run, tmp_path / "updated", data=survey)
    assert updated.record.official.is_fitted and updated.targets["official"].sum() == 3
    assert [each.target for each in updated.record.update.new_targets] == ["plhiv adults 2021"]
    shown = calibrate.load_study(updated.path / "inputs", official="shown")
    assert len(shown.targets) == 2 and shown.priors.names == ["level", "idle", "slope", "price"]


def test_a_study_with_no_survey_says_so_before_its_verdict(tmp_path):
    study = official_study(tmp_path / "study", official_table(FAR), HEADER, 'official = "fitted"')
    run = calibrate.fit(study, tmp_path / "run", method="importance")
    assert codes(run_warnings(run))[0] == "official.no_survey"
    page = page_of(run)
    assert page.index("has no survey") < page.index("The draws passed")
    assert len(calibrate.load_study(run.path / "inputs").targets) == 3

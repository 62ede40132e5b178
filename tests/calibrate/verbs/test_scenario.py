"""`scenario` against its parent and against a new fit."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from prepcal import calibrate
from prepcal.calibrate.runs.netcdf import as_netcdf
from prepcal.calibrate.runtime.own_files import digest

pytestmark = pytest.mark.filterwarnings("error::prepcal.diagnostics.pages.run_page.ReportWarning")

RELEASED = Path(__file__).parents[2] / "release/587d67a/stored"


def outcome(run, name):
    return run.draws[f"outcomes/{name}"][name].values


def page_of(run):
    return (run.path / "report.html").read_text(encoding="utf-8")


def test_with_no_change_a_scenario_repeats_its_parent_exactly(priced_run, tmp_path):
    same = calibrate.scenario(priced_run.path, tmp_path / "same")
    for name in ("outcomes.csv", "targets.csv", "parameters.csv"):
        assert (same.path / name).read_bytes() == (priced_run.path / name).read_bytes()
    assert calibrate.open_run(same.path).draws.equals(calibrate.open_run(priced_run.path).draws)
    assert same.info["parent"]["path"] == str(priced_run.path) and "Nothing was changed" in page_of(same)


def test_a_scenario_equals_a_fit_with_the_same_changes_and_opens_with_them(priced_run, tmp_path, prepcal):
    (tmp_path / "new.csv").write_text("programme;coverage\neveryone;100%\nhalf;0,5\n")
    flags = "--set", "price=15", "--set", "people=2000", "--set", "fee_centre=1", "--programmes", tmp_path / "new.csv"
    done = prepcal("scenario", priced_run.path, *flags, "--out", tmp_path / "cheaper")
    assert done.code == 0 and "Changed: price, from 30 to 15." in done.out
    cheaper = calibrate.open_run(tmp_path / "cheaper")
    assert outcome(cheaper, "cases") == pytest.approx(2 * outcome(priced_run, "cases"))
    assert np.median(outcome(cheaper, "spent"), axis=(0, 1)) == pytest.approx(
        (15 + np.e) * np.array([2000, 1000]), 1e-3
    )
    assert [each["name"] for each in cheaper.info["scenario"]["inputs"]] == [
        "people",
        "price",
        "fee_centre",
        "programmes.csv",
    ]
    assert not cheaper.info["scenario"]["corrected"]
    assert page_of(cheaper).index("What this scenario changed") < page_of(cheaper).index("<h2>Main results")

    refit = calibrate.fit(cheaper.path / "inputs", tmp_path / "refit", method="importance", seed=2)
    assert calibrate.compare([cheaper, refit], tmp_path / "both").agree
    assert refit.parameters["name"].tolist() == cheaper.parameters["name"].tolist()
    back = calibrate.scenario(cheaper, tmp_path / "back", set={"people": 1000})
    assert np.array_equal(outcome(back, "cases"), outcome(priced_run, "cases"))


@pytest.mark.parametrize(
    ("change", "reason"), [("missed=0.1", "missed reaches the equations"), ("share=0.3", "the targets reads share")]
)
def test_a_change_that_could_alter_the_fit_is_refused_with_the_fit_command(
    priced_run, tmp_path, prepcal, change, reason
):
    done = prepcal("scenario", priced_run.path, "--set", change, "--set", "price=1", "--out", tmp_path / "no")
    assert done.code == 2 and reason in done.err and not (tmp_path / "no").exists()
    assert f"prepcal fit {priced_run.path / 'inputs'} --set {change} --set price=1 --out" in done.err


def test_the_parent_is_never_replaced(priced_run):
    with pytest.raises(calibrate.InputError, match="never touched"):
        calibrate.scenario(priced_run.path, priced_run.path, force=True)


@pytest.mark.parametrize("kind", ["nuts", "lhs", "updated"])
def test_a_run_of_the_first_format_serves(kind, tmp_path):
    parent = calibrate.open_run(RELEASED / kind)
    treated = calibrate.scenario(parent, tmp_path / "treated", set={"treated": 0.9})
    before = parent.draws["posterior"]["treated"].values
    assert outcome(treated, "untreated") == pytest.approx(outcome(parent, "untreated") * 0.1 / (1 - before))
    assert "treated" not in calibrate.open_run(treated.path).draws["posterior"]
    assert not treated.info["scenario"]["corrected"] and treated.converged


def test_a_result_corrected_since_is_named_and_is_not_put_down_to_the_change(priced_run, tmp_path):
    stale = shutil.copytree(priced_run.path, tmp_path / "stale")
    draws = calibrate.open_run(stale).draws
    draws["outcomes/score"]["score"].values[:] += 1
    (stale / "posterior.nc").write_bytes(as_netcdf(draws))
    hashes = priced_run.info["file_hashes"] | {"posterior.nc": digest((stale / "posterior.nc").read_bytes())}
    (stale / "run.json").write_text(json.dumps(priced_run.info | {"file_hashes": hashes}))
    for name, changes in (("same", {}), ("cheaper", {"price": 15})):
        run = calibrate.scenario(stale, tmp_path / name, set=changes)
        assert run.info["scenario"]["corrected"] == ["score"] and "corrected since" in page_of(run)
    assert [each["name"] for each in run.info["scenario"]["changes"] if each["differs"]] == ["spent"]


def test_draws_of_a_model_that_now_predicts_otherwise_are_refused(priced_run, tmp_path):
    stale = shutil.copytree(priced_run.path, tmp_path / "stale")
    model, info = stale / "inputs/model.py", json.loads((stale / "run.json").read_text())
    model.write_text(model.read_text().replace("p.share * (1 -", "p.share * (0.9 -"))
    info["input_hashes"]["model.py"] = digest(model.read_bytes())
    (stale / "run.json").write_text(json.dumps(info))
    with pytest.raises(calibrate.InputError) as refusal:
        calibrate.scenario(stale, tmp_path / "no")
    (notice,) = refusal.value.notices
    assert (notice.code, notice.figures["refit"].figures["study"]) == ("run.model_changed", str(stale / "inputs"))


def test_a_failed_parent_gives_a_failed_scenario(priced_run, tmp_path, prepcal):
    failed = shutil.copytree(priced_run.path, tmp_path / "failed")
    (failed / "run.json").write_text(json.dumps(priced_run.info | {"converged": False, "failures": ["It failed."]}))
    assert prepcal("scenario", failed, "--set", "price=15", "--out", tmp_path / "still").code == 3
    assert "warning" in pd.read_csv(tmp_path / "still/outcomes.csv")

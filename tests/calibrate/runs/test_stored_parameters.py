"""Vector parameters in a run's files and pages. All data here are synthetic."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from vector_toy import ERROR, SEEN, SITES, vector_study

from prepcal.calibrate import compare, fit, open_run, report
from prepcal.calibrate.runs.netcdf import as_netcdf
from prepcal.calibrate.runs.recording import parameters_node
from prepcal.diagnostics.stored.posterior import entries_of, parameter_draws
from prepcal.models import REAL, Vector
from prepcal.priors.prior import Prior
from prepcal.priors.prior_set import PriorSet

ENTRIES = [f"level[{site}]" for site in SITES]
pytestmark = pytest.mark.filterwarnings("error::prepcal.diagnostics.pages.run_page.ReportWarning")


def pooled_run(folder, seen):
    priors = {"level": "normal(centre, 1.5)", "centre": "normal(10, 2)"}
    study = vector_study(folder / "study", priors, more=', "centre": REAL', seen=seen)
    return open_run(fit(study, folder / "run", method="importance").path)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return pooled_run(tmp_path_factory.mktemp("pooled"), SEEN)


def test_the_table_and_the_draws_hold_the_real_quantities_under_their_labels(run):
    prior = 4 + 1.5**2 * np.eye(4)
    gain = prior[:, :3] @ np.linalg.inv(prior[:3, :3] + ERROR**2 * np.eye(3))
    mean, sd = 10 + gain @ (np.array([*SEEN.values()]) - 10), np.sqrt(np.diag(prior - gain @ prior[:3]))
    table, error = run.parameters.set_index("name").loc[ENTRIES], 4 / np.sqrt(run.info["ess_min"])
    assert np.abs((table["mean"] - mean) / sd).max() < error and np.abs(table["sd"] / sd - 1).max() < error
    assert table["prior_low"].to_numpy() == pytest.approx(stats.norm.ppf(0.025, 10, 2.5), abs=0.2)
    level = az.from_netcdf(run.path / "posterior.nc")["posterior"]["level"]
    assert level.dims == ("chain", "draw", "site") and list(level["site"].values) == SITES
    assert level.mean(["chain", "draw"]).values == pytest.approx(table["mean"].to_numpy())
    assert np.array_equal(parameter_draws(run)["level[far east]"], level.sel(site="far east"))
    assert run.targets["fit_sd"].to_numpy() == pytest.approx(table["sd"].to_numpy()[:3])
    assert run.info["format_version"] == 2


def test_the_log_prior_of_a_pooled_entry_is_given_its_parent(run):
    draws, stored = parameter_draws(run), run.draws["log_prior"]["log_prior"]
    expected = stats.norm.logpdf(draws["level[west]"], draws["centre"], 1.5)
    assert stored.sel(parameter="level[west]").values == pytest.approx(expected)


def test_the_report_draws_a_vector_as_one_figure_and_does_not_call_its_priors_independent(run):
    page = report(run.path).read_text(encoding="utf-8")
    assert [file.name for file in (run.path / "exports").glob("vector_*.svg")] == ["vector_level.svg"]
    assert "Far east" in page and "independent priors" not in page


def test_a_comparison_finds_the_entry_that_moved(run, tmp_path):
    other = pooled_run(tmp_path, SEEN | {"south": 6.0})
    compare([run.path, other.path], tmp_path / "both")
    table = pd.read_csv(tmp_path / "both" / "comparison.csv")
    assert set(ENTRIES) <= set(table["name"])
    assert "level (south)" in (tmp_path / "both" / "comparison.html").read_text(encoding="utf-8")


def test_names_and_dimensions_that_clash_are_all_stored(tmp_path):
    vectors = {
        "mixing": Vector(REAL, age=[15, 25], draw=["a", "b/c", "é"]),
        "risk": Vector(REAL, age=[15, 20, 25]),
        "site": Vector(REAL, site=["x"], age=[15, 25]),
    }
    names = [entry for name, vector in vectors.items() for entry in vector.entries(name)]
    names += ["age_label"]
    priors = PriorSet([Prior(name, None, 0, 0 if name == "risk[20]" else 1) for name in names], vectors=vectors)
    values = np.random.default_rng(1).random((2, 5, len(names)))
    (tmp_path / "draws.nc").write_bytes(as_netcdf(xr.DataTree.from_dict({"of": parameters_node(priors, values)})))
    stored = az.from_netcdf(tmp_path / "draws.nc")["of"].to_dataset()
    assert [entry for pair in stored.items() for entry in entries_of(*pair)] == names
    assert np.array_equal(np.concatenate([each.values.reshape(2, 5, -1) for each in stored.values()], -1), values)
    assert stored["mixing"].dims[2] == "age" and list(stored["risk"][stored["risk"].dims[2]]) == [15, 20, 25]

"""The leave-one-out figures, against real refits of the Hillbrow study without each target."""

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats

from prepcal import calibrate
from prepcal.diagnostics.criticism.leave_one_out import leave_one_out, weights_without
from prepcal.diagnostics.stored.posterior import Posterior, by_draw

pytestmark = pytest.mark.slow


def error_of_median(draws, weights, effective):
    """The Monte Carlo error of a weighted median, from the spread of the weights and the chains' own efficiency."""
    left = effective / len(draws) / np.sum(weights**2)
    low, high = np.quantile(draws, 0.5 + np.array([-0.5, 0.5]) / np.sqrt(left), weights=weights, method="inverted_cdf")
    return (high - low) / 2


def test_reliable_leave_one_out_figures_match_refits(tmp_path):
    study = calibrate.init("hillbrow", tmp_path / "study")
    targets = pd.read_csv(study / "targets.csv")
    whole = Posterior(calibrate.fit(study, tmp_path / "whole", draws=2000))
    table = leave_one_out(whole, whole.headlines)
    moves_in_errors = []
    for position in np.flatnonzero(table["reliable"]):
        row = table.iloc[position]
        targets.assign(weight=(targets.index != position).astype(int)).to_csv(study / "targets.csv", index=False)
        refit = Posterior(calibrate.fit(study, tmp_path / f"without_{position}", draws=2000))
        assert refit.run.converged
        weights = np.exp(weights_without(by_draw(whole.array("log_likelihood", "estimate"))[:, position])[0])
        for estimated, (before, after) in (
            (row["median_without"], [by_draw(run.array("fitted", "value"))[:, position] for run in (whole, refit)]),
            (row["headline_without"], [run.headlines[int(row["headline"])].draws for run in (whole, refit)]),
        ):
            error = np.hypot(
                error_of_median(before, weights, whole.effective),
                array_stats.mcse(after.reshape(4, -1), method="median"),
            )
            print(row["target"], row["pareto_k"], np.median(before), estimated, np.median(after), error)
            assert abs(estimated - np.median(after)) < 3 * error
            moves_in_errors.append(abs(np.median(before) - np.median(after)) / error)
    assert len(moves_in_errors) >= 4
    assert max(moves_in_errors) > 6, "no target matters enough to tell reweighting from doing nothing"

"""Every port that has a `reference.csv` gives that posterior, with no flag or with `auto`, whatever the seed."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hard_posteriors import sampled

from prepcal.calibrate import load_study
from prepcal.calibrate.inference.methods import method_for
from prepcal.models import Outcome

PORTS = Path(__file__).parent
MOST_ERROR = 0.15
# Where a reference has few effective draws, two of its own standard errors are allowed on top.
REFERENCE_ESS = {"alligators": 242, "blockers": 727, "changepoint": 580, "mice": 277, "sick-sicker": 724}

pytestmark = pytest.mark.slow


@cache
def study_of(port):
    return load_study(PORTS / port)


def draws_by_name(study, values, wanted):
    """The draws of each parameter, and if those are not all that is wanted, of each outcome, as in `p[a]`."""
    rows = values.reshape(-1, values.shape[-1])
    named = dict(zip(study.priors.names, rows.T, strict=True))
    for result in () if set(wanted) <= set(named) else study.model.results(study.draws(rows)):
        if isinstance(result, Outcome) and np.ndim(result.values) == 1:
            named[result.name] = result.values
        elif isinstance(result, Outcome):
            (labels,) = result.dims.values()
            named |= {f"{result.name}[{label}]": each for label, each in zip(labels, result.values.T, strict=True)}
    return named


@pytest.mark.parametrize("seed", range(1, 6))
@pytest.mark.parametrize("method", [None, "auto"], ids=["default", "auto"])
@pytest.mark.parametrize("port", sorted(file.parent.name for file in PORTS.glob("*/reference.csv")))
def test_it_passes_and_matches_the_published_means_and_sds(port, method, seed):
    study = study_of(port)
    result = sampled(study, method_for(study, method), seed)
    assert not result.verdict.failures
    reference = pd.read_csv(PORTS / port / "reference.csv")
    draws = draws_by_name(study, result.chains.values, reference["name"])
    allowed = MOST_ERROR + 2 / np.sqrt(REFERENCE_ESS.get(port, np.inf))
    for row in reference.itertuples():
        assert draws[row.name].mean() == pytest.approx(row.mean, abs=allowed * row.sd), row.name
        assert draws[row.name].std() == pytest.approx(row.sd, rel=allowed), row.name


@pytest.mark.parametrize("method", ["nuts", "importance", "smc"])
def test_the_thin_tail_of_pk_michaelis_has_its_mass_and_the_solvers_false_optimum_none(method):
    """Quadrature gives the tail 2.0%. Each seed is held to three of its standard errors, and so is their mean."""
    study = study_of("pk-michaelis")
    shares, variances = [], []
    for seed in range(1, 6):
        result = sampled(study, method, seed)
        draws = draws_by_name(study, result.chains.values, ["k_a", "v_m"])
        assert not result.verdict.failures
        assert draws["k_a"].std() == pytest.approx(0.078, rel=0.1)
        assert sum(mode["weight"] > 0 for mode in result.details["modes"]) == 1
        shares.append(np.mean(draws["v_m"] > 2))
        variances.append(0.02 * 0.98 / result.verdict.ess_min)
    assert (np.abs(np.subtract(shares, 0.02)) < 3 * np.sqrt(variances)).all(), shares
    assert abs(np.mean(shares) - 0.02) < 3 * np.sqrt(np.sum(variances)) / len(shares), shares

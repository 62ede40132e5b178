from math import inf

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from prepcal.priors.arithmetic import PriorError
from prepcal.priors.prior import Prior
from prepcal.priors.prior_set import PriorSet

Z = stats.norm.ppf(0.975)
CASES = {
    "uniform": (Prior("x", 3, 2, 6), stats.uniform(2, 4)),
    "triangular": (Prior("x", 0.92, 0.26, 1, "triangular"), stats.triang(0.66 / 0.74, 0.26, 0.74)),
    "triangular with its peak on a bound": (Prior("x", 1, 1, 3, "triangular"), stats.triang(0, 1, 2)),
    "beta": (Prior("x", None, *stats.beta(3, 11).ppf([0.025, 0.975]), "beta"), stats.beta(3, 11)),
    "normal": (Prior("x", 5, 5 - 2 * Z, 5 + 2 * Z, "normal"), stats.norm(5, 2)),
    "normal cut to a proportion": (
        Prior("x", None, 0.8 - 0.3 * Z, 0.8 + 0.3 * Z, "normal", support=(0, 1)),
        stats.truncnorm(-0.8 / 0.3, 0.2 / 0.3, 0.8, 0.3),
    ),
    "lognormal": (Prior("x", 2, 2 / 3, 6, "lognormal", support=(0, inf)), stats.lognorm(np.log(3) / Z, scale=2)),
    "exponential": (Prior("x", 0.2, distribution="exponential"), stats.expon(scale=0.2)),
}


@pytest.mark.parametrize(("prior", "reference"), CASES.values(), ids=CASES)
def test_each_prior_is_scipys_in_arrays_and_in_the_graph(prior, reference):
    priors = PriorSet([Prior("held", 7), prior])
    z = np.linspace(-5, 5, 21)
    expected = np.where(z > 0, reference.isf(stats.norm.sf(z)), reference.ppf(stats.norm.cdf(z)))
    np.testing.assert_allclose(priors.from_normals(z[:, None]), np.c_[np.full(21, 7), expected], rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(priors.from_shares(stats.norm.cdf(z)[:, None])[:, 1], expected, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(priors.to_normals(np.c_[expected, expected])[:, 0], z, atol=1e-5)
    np.testing.assert_allclose(prior.scipy.logpdf(expected), reference.logpdf(expected), atol=1e-6)

    normals = pt.tensor(shape=(1,))
    names, values = priors.graph(normals, lambda _, numbers: pt.as_tensor(numbers))
    value = values[names.index("x")]
    graph = pytensor.function([normals], [value, pt.grad(value, normals)[0]], mode="FAST_COMPILE")
    found, slopes = np.array([graph([each]) for each in z]).T
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(slopes, stats.norm.pdf(z) / reference.pdf(expected), rtol=1e-5)


@given(st.floats(1e-6, 0.98), st.floats(1e-3, 0.999))
def test_a_beta_has_the_interval_asked_for(low, share_of_rest):
    high = low + share_of_rest * (1 - low)
    np.testing.assert_allclose(Prior("x", None, low, high, "beta").scipy.cdf([low, high]), [0.025, 0.975], atol=1e-6)


@pytest.mark.parametrize("family", ["normal", "lognormal", "beta"])
def test_a_proportion_stays_a_proportion_far_into_the_tails(family):
    priors = PriorSet([Prior("x", None, 0.05, 0.99, family, support=(0, 1))])
    values = priors.from_normals(np.linspace(-7, 7, 99)[:, None])[:, 0]
    assert 0 <= values[0] < 0.02 and 0.999 < values[-1] <= 1
    assert (np.diff(values) >= 0).all()


def test_mixed_families_keep_their_columns():
    priors = PriorSet([Prior("a", None, 1, 100, "lognormal"), Prior("b", 4), Prior("c", None, -3, -1)])
    np.testing.assert_allclose(priors.from_normals(np.zeros((1, 2))), [[10, 4, -2]])


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"estimate": 45, "support": (0, 1)}, "not_a_proportion"),
        ({"low": -1, "high": 2, "support": (0, inf)}, "outside_support"),
        ({"low": 30, "high": 60, "distribution": "normal", "support": (0, 1)}, "not_a_proportion"),
        ({"low": 3, "high": 2}, "low_above_high"),
        ({"estimate": 1, "low": 2, "high": 3}, "estimate_outside_range"),
        ({"estimate": 1, "low": 0}, "half_a_range"),
        ({}, "no_value"),
        ({"low": 0, "high": 1, "distribution": "lognormal"}, "low_not_positive"),
        ({"low": 0, "high": 1, "distribution": "triangular"}, "no_peak"),
        ({"low": 0.5, "high": 2, "distribution": "beta"}, "range_not_proportions"),
    ],
)
def test_a_row_that_makes_no_distribution_says_why(fields, code):
    with pytest.raises(PriorError) as refused:
        Prior("x", **fields)
    assert [notice.code for notice in refused.value.notices] == [f"priors.{code}"]


@pytest.mark.parametrize(
    ("estimate", "support", "ending"),
    [
        (45, (0, 1), "Write 45% as 0.45, or set unit to percent."),
        (450, (0, 1), "0 and 1."),
        (-1, (0, inf), "0 or more."),
    ],
)
def test_a_figure_outside_the_support_is_told_what_to_be(estimate, support, ending):
    with pytest.raises(PriorError) as refused:
        Prior("x", estimate, support=support)
    assert str(refused.value).startswith(f"estimate is {estimate}, but") and str(refused.value).endswith(ending)

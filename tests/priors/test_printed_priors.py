from math import inf, log

import numpy as np
import pytest
from scipy import stats

from prepcal.core.notices import note
from prepcal.priors.arithmetic import PriorError
from prepcal.priors.printed import as_text, parse, scaled
from prepcal.priors.prior import Prior

SHARES = [0.01, 0.3, 0.5, 0.99]
FORMS = {
    "normal(1, 0.5)": stats.norm(1, 0.5),
    "Normal(\u03bc = \u22121; \u03c3 = 0,5)": stats.norm(-1, 0.5),
    "~ Gaussian(sd=5%, mean=45%)": stats.norm(0.45, 0.05),
    "lognormal(-1, 1)": stats.lognorm(1, scale=np.exp(-1)),
    "Log-Normal(median=3, sdlog=.2)": stats.lognorm(0.2, scale=3),
    "lognormal(mean=0.05, sdlog=0.5)": stats.lognorm(0.5, scale=np.exp(log(0.05) - 0.125)),
    "beta(2,8)": stats.beta(2, 8),
    "Beta(alpha=2, beta=8)": stats.beta(2, 8),
    "beta(mean=0.2, size=10)": stats.beta(2, 8),
    f"beta(mean=0.2, sd={stats.beta(2, 8).std()})": stats.beta(2, 8),
    "half-normal(2)": stats.halfnorm(scale=2),
    "gamma(shape=2, rate=3)": stats.gamma(2, scale=1 / 3),
    "gamma(2, scale=3)": stats.gamma(2, scale=3),
    "gamma(mean=6, sd=3)": stats.gamma(4, scale=1.5),
    "exponential(rate=4)": stats.expon(scale=0.25),
    "U(1e-3, 2E-3)": stats.uniform(0.001, 0.001),
    "triangular(1, 2, 5)": stats.triang(0.25, 1, 4),
    "lognormal(log(2), 1 / sqrt(4))": stats.lognorm(0.5, scale=2),
    "Half-Cauchy(5)": stats.halfcauchy(scale=5),
    "cauchy(1, 2.5)": stats.cauchy(1, 2.5),
    "student_t(3, 1, 2.5)": stats.t(3, 1, 2.5),
    "StudentT(nu=4, mu=0, sigma=2)": stats.t(4, 0, 2),
    "log-uniform(0.001, 10)": stats.loguniform(0.001, 10),
    "InvGamma(shape=3, scale=2)": stats.invgamma(3, scale=2),
    "weibull(shape=2, scale=3)": stats.weibull_min(2, scale=3),
}


def printed(text, support=(-inf, inf)):
    family, arguments = parse(text)
    return Prior("x", distribution=family, arguments=arguments, support=support)


@pytest.mark.parametrize("text", FORMS)
def test_a_printed_prior_is_scipys_and_reads_back(text):
    np.testing.assert_allclose(printed(text).scipy.ppf(SHARES), FORMS[text].ppf(SHARES))
    assert parse(as_text(*parse(text))) == parse(text)


@pytest.mark.parametrize("text", [text for text in FORMS if "eta" not in text])
def test_a_change_of_unit_multiplies_every_quantile(text):
    family, arguments = parse(text)
    prior = Prior("x", distribution=family, arguments=scaled(family, arguments, 12))
    np.testing.assert_allclose(prior.scipy.ppf(SHARES), 12 * FORMS[text].ppf(SHARES))


@pytest.mark.parametrize("family", ["uniform", "triangular", "beta", "normal", "gamma", "lognormal"])
def test_a_mean_and_an_sd_give_any_family_those_moments(family):
    values = Prior("x", 0.3, distribution=family, sd=0.1).scipy.ppf((np.arange(200_000) + 0.5) / 200_000)
    assert (values.mean(), values.std()) == pytest.approx((0.3, 0.1), rel=2e-4)


@pytest.mark.parametrize(
    ("text", "code", "figures"),
    [
        ("gamma(2, 3)", "ambiguous_arguments", {}),
        ("exponential(2)", "ambiguous_arguments", {}),
        ("lognormal(mean=1, sigma=2)", "ambiguous_arguments", {}),
        ("normal(0,5, 0,1)", "ambiguous_arguments", {}),
        ("normal(1, mean=2)", "ambiguous_arguments", {}),
        ("normal(1", "incomplete", {}),
        ("normal(1, 0)", "argument_out_of_range", {"keyword": "sd", "value": 0, "expected": note("priors.above_zero")}),
        ("normal(7, 1)", "not_a_proportion", {"given": [note("priors.figure", name="mean", value=7)]}),
        ("normal(print('x'), 1)", "unknown_function", {"name": "print"}),
        ("normal(0, 1e999)", "arithmetic_not_finite", {}),
        ("normal(0, 10^2)", "variance_or_sd", {}),
        ("lognormal(mu, sigma\u00b2)", "variance_or_sd", {"keyword": "sdlog"}),
        ("normal(0, 1) T(0, 1)", "bad_arithmetic", {"token": ")"}),
        ("weibull(2, 3)", "ambiguous_arguments", {"takes_moments": False}),
        ("halfcauchy", "needs_arguments", {}),
        ("loguniform(0, 1)", "argument_out_of_range", {"keyword": "low"}),
        ("loguniform(0.1, 2)", "wider_than_support", {}),
        ("loguniform(0.5, 0.1)", "arguments_not_rising", {}),
        ("cauchy(7, 1)", "wider_than_support", {}),
        ("beta(mean=0.5, sd=0.5)", "beta_too_spread", {"most": 0.5}),
        ("beta(-1, 2)", "argument_out_of_range", {"keyword": "a", "value": -1}),
        ("uniform(0.5, 0.2)", "arguments_not_rising", {}),
        ("uniform(0, 2)", "wider_than_support", {}),
        ("uniform(0, top)", "takes_only_numbers", {}),
        ("gamma(2, rate=9)", "wider_than_support", {}),
        ("lognormal(1, 1)", "wider_than_support", {}),
        ("lognormel(0, 1)", "unknown_distribution", {"suggestion": note("general.did_you_mean", name="lognormal")}),
        ("random_walk", "walk_without_steps", {}),
    ],
)
def test_a_doubtful_or_impossible_prior_of_a_proportion_says_why(text, code, figures):
    with pytest.raises(PriorError) as refused:
        printed(text, (0, 1))
    [notice] = refused.value.notices
    assert notice.code == f"priors.{code}"
    assert {name: notice.figures[name] for name in figures} == figures


def test_ambiguous_arguments_are_shown_the_forms_to_choose_from():
    with pytest.raises(PriorError, match=r"gamma\(shape=..., rate=...\) or gamma\(shape=..., scale=...\)"):
        parse("gamma(2, 3)")

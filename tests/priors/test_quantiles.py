"""Each family's quantile and its compiled gradient against SciPy, from very wide to very tight and far out."""

from math import inf

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import special, stats

from prepcal.calibrate.compiling.log_density import LogDensity
from prepcal.priors.printed import parse
from prepcal.priors.prior import Prior
from prepcal.priors.prior_set import PriorSet

Z = np.array([-30, -21, -13, -9, -5, -2, -0.3, 0, 0.3, 2, 5, 9, 13, 21, 30])
REAL, POSITIVE, PROPORTION = (-inf, inf), (0, inf), (0, 1)
compiled = {}


def powers(low, high):
    return st.floats(low, high).map(lambda power: 10**power)


def printed(text, support, name="x", **cut):
    family, arguments = parse(text)
    return Prior(name, distribution=family, arguments=arguments, support=support, **cut)


def gradient_of(priors):
    """The slopes of the last value, from the code that NUTS runs. It is compiled once for each recipe."""
    data = {}
    with pm.Model() as model:

        def as_data(name, numbers):
            data[name] = numbers
            return pt.specify_shape(pm.Data(name, numbers), numbers.shape)

        values = priors.graph(pm.Flat("z", shape=len(priors.free)), as_data)[1]
        pm.Potential("value", values[-1])
    key = tuple((prior.recipe, len(prior.inputs), prior.printed if prior.is_conditional else "") for prior in priors)
    compiled[key] = compiled.get(key) or LogDensity(model)
    assert compiled[key].route == "program"
    density = compiled[key].with_data(data)
    return lambda z: density(z)[1]


def assert_sound(prior, reference, Z=Z):
    priors = PriorSet([prior])
    values = priors.from_normals(Z[:, None])[:, 0]
    gradient = gradient_of(priors)
    slopes = np.array([gradient(np.array([z]))[0] for z in Z])
    floor, ceiling = reference.support()
    assert (np.diff(values) >= 0).all() and prior.support[0] <= values[0] and values[-1] <= prior.support[1]
    assert np.isfinite(values).all() and np.isfinite(slopes).all() and (slopes >= 0).all()
    # Judged by the cumulative probability, which SciPy has right where its inverse fails, a rounding to either side.
    rounding = 1e-14 * (np.abs(values) + getattr(reference, "coarseness", 0)) + 1e-299
    scores = [
        np.where(Z > 0, -special.ndtri(reference.sf(x)), special.ndtri(reference.cdf(x)))
        for x in (values - rounding, values + rounding)
    ]
    assert (scores[0] < Z + 1e-4).all() and (scores[1] > Z - 1e-4).all()
    resolved = np.minimum(values - floor, ceiling - values) > np.maximum(1e5 * rounding, 1e-130)
    expected = np.exp(stats.norm.logpdf(Z[resolved]) - reference.logpdf(values[resolved]))
    np.testing.assert_allclose(slopes[resolved], expected, rtol=1e-3)
    np.testing.assert_allclose(priors.to_normals(values[resolved, None])[:, 0], Z[resolved], atol=1e-3)
    np.testing.assert_allclose(
        priors.log_densities(values[resolved, None])[:, 0], reference.logpdf(values[resolved]), atol=1e-3
    )


def coarse(reference, size):
    """A value that is a sum has only the digits of its largest term."""
    reference.coarseness = size
    return reference


@given(powers(-2, 8), powers(-2, 8))
@example(1.033, 0.133)
@example(1.84, 3.212)
@example(405.0, 4320.0)
def test_a_beta_is_sound(a, b):
    assert_sound(printed(f"beta({a}, {b})", PROPORTION), stats.beta(a, b))


@given(powers(-2, 5), powers(-6, 6))
def test_a_gamma_is_sound(shape, rate):
    assert_sound(printed(f"gamma({shape}, rate={rate})", POSITIVE), stats.gamma(shape, scale=1 / rate))


@given(st.floats(0, 1), powers(-7, 3), st.sampled_from([REAL, POSITIVE, PROPORTION]))
def test_a_normal_is_sound_whole_or_cut(mean, sd, support):
    reference = stats.truncnorm(*((limit - mean) / sd for limit in support), mean, sd)
    assert_sound(printed(f"normal({mean}, {sd})", support), coarse(reference, mean + sd))


@given(st.floats(-20, 20), powers(-7, 0.8))
def test_a_lognormal_is_sound(meanlog, sdlog):
    assert_sound(printed(f"lognormal({meanlog}, {sdlog})", POSITIVE), stats.lognorm(sdlog, scale=np.exp(meanlog)))


@given(powers(-9, 9))
def test_an_exponential_and_a_halfnormal_are_sound(size):
    assert_sound(printed(f"exponential(mean={size})", POSITIVE), stats.expon(scale=size))
    assert_sound(printed(f"halfnormal({size})", POSITIVE), stats.halfnorm(scale=size))


@given(powers(-4, 2))
def test_a_halfnormal_is_sound_when_cut(sd):
    assert_sound(printed(f"halfnormal({sd})", PROPORTION), coarse(stats.truncnorm(0, 1 / sd, scale=sd), sd))


@given(st.floats(-100, 100), powers(-6, 6), st.sampled_from([0, 1e-3, 0.4, 1]))
def test_a_uniform_and_a_triangular_are_sound(low, width, peak):
    high = low + width
    size, width = abs(low) + width, high - low
    assert_sound(Prior("x", None, low, high), coarse(stats.uniform(low, width), size))
    top = min(low + peak * width, high)
    reference = stats.triang((top - low) / width, low, width)
    reference.sf = lambda x: stats.triang.cdf(-x, (high - top) / width, -high, width)  # SciPy's own is 1 - cdf.
    assert_sound(Prior("x", top, low, high, "triangular"), coarse(reference, size))


@given(st.floats(-5, 5), powers(-6, 6))
def test_a_cauchy_and_a_halfcauchy_are_sound(centre, scale):
    assert_sound(printed(f"cauchy({centre}, {scale})", REAL), coarse(stats.cauchy(centre, scale), abs(centre) + scale))
    half = stats.halfcauchy(scale=scale)
    assert_sound(printed(f"halfcauchy({scale})", POSITIVE), half, Z[:-1])  # SciPy's density overflows beyond.


@given(powers(-0.3, 5), powers(-4, 4))
@example(1.0, 1.0)
@example(3.0, 2.5)
def test_a_student_t_is_sound(degrees, scale):
    # SciPy squares the value, so it has no tail beyond 1e154.
    within = Z[special.log_ndtr(-abs(Z)) > -330 * degrees]
    near_centre = [-2e-4, -1e-5, 1e-5, 2e-4]
    prior = printed(f"student_t({degrees}, 0, {scale})", REAL)
    assert_sound(prior, stats.t(degrees, 0, scale), np.sort([*within, *near_centre]))


@given(powers(0, 4), powers(-4, 4))
def test_an_inverse_gamma_and_a_weibull_are_sound(shape, scale):
    assert_sound(printed(f"inverse_gamma({shape}, scale={scale})", POSITIVE), stats.invgamma(shape, scale=scale))
    assert_sound(printed(f"weibull({shape}, scale={scale})", POSITIVE), stats.weibull_min(shape, scale=scale))


@given(powers(-9, 3), powers(0.1, 9))
def test_a_loguniform_is_sound(low, ratio):
    high = low * ratio
    reference = stats.loguniform(low, high)
    reference.sf = lambda x: np.clip(np.log(high / x) / np.log(high / low), 0, 1)  # SciPy's own is 1 - cdf.
    reference.cdf = lambda x: np.clip(np.log(x / low) / np.log(high / low), 0, 1)
    assert_sound(printed(f"loguniform({low}, {high})", POSITIVE), reference)


@given(st.floats(-10, 10), powers(-3, 0.5))
def test_a_logitnormal_is_sound(mean, sd):
    assert_sound(printed(f"logitnormal({mean}, {sd})", PROPORTION), stats.johnsonsb(-mean / sd, 1 / sd))


@pytest.mark.parametrize(
    ("text", "whole"),
    [
        ("student_t(3, 0.3, 2.5)", stats.t(3, 0.3, 2.5)),
        ("cauchy(0.2, 0.1)", stats.cauchy(0.2, 0.1)),
        ("halfcauchy(5)", stats.halfcauchy(scale=5)),
        ("halfnormal(2)", stats.halfnorm(scale=2)),
        ("inverse_gamma(3, scale=1)", stats.invgamma(3)),
        ("weibull(2, scale=0.5)", stats.weibull_min(2, scale=0.5)),
        ("loguniform(0.01, 1)", stats.loguniform(0.01, 1)),
        ("logitnormal(-1, 2)", stats.johnsonsb(0.5, 0.5)),
    ],
)
@pytest.mark.parametrize(
    ("support", "low", "high"), [(PROPORTION, None, None), (POSITIVE, 0.2, None), (REAL, 0.1, 0.4)]
)
def test_a_cut_prior_is_scipys_between_its_limits(text, whole, support, low, high):
    prior = printed(text, support, low=low, high=high)
    priors = PriorSet([prior])
    floor, ceiling = low or support[0], high or support[1]
    kept = whole.cdf(ceiling) - whole.cdf(floor)
    z = np.linspace(-4, 4, 9)
    values = priors.from_normals(z[:, None])
    np.testing.assert_allclose((whole.cdf(values[:, 0]) - whole.cdf(floor)) / kept, special.ndtr(z), rtol=1e-7)
    np.testing.assert_allclose(prior.scipy.ppf(special.ndtr(z)), values[:, 0], rtol=1e-7)
    np.testing.assert_allclose(priors.to_normals(values)[:, 0], z, atol=1e-6)
    np.testing.assert_allclose(priors.log_densities(values), whole.logpdf(values) - np.log(kept), atol=1e-9)
    gradient = gradient_of(priors)
    slopes = [gradient(np.array([each]))[0] for each in z]
    np.testing.assert_allclose(slopes, stats.norm.pdf(z) * kept / whole.pdf(values[:, 0]), rtol=1e-6)
    far = priors.from_normals(Z[:, None])[:, 0]
    assert (np.diff(far) >= -1e-15).all() and floor - 1e-15 <= far[0] and far[-1] <= ceiling + 1e-15
    assert np.isfinite([gradient(np.array([each])) for each in Z]).all()


@pytest.mark.parametrize(
    ("text", "support", "reference"),
    [
        ("normal(0, 1000)", REAL, stats.norm(0, 1000)),
        ("gamma(shape=0.001, rate=0.001)", POSITIVE, stats.gamma(0.001, scale=1000)),
        ("inverse_gamma(shape=0.001, scale=0.001)", POSITIVE, stats.invgamma(0.001, scale=0.001)),
    ],
)
def test_the_vague_priors_of_bugs_are_finite_and_rise(text, support, reference):
    priors = PriorSet([printed(text, support)])
    z = np.linspace(-40, 40, 801)
    values = priors.from_normals(z[:, None])[:, 0]
    gradient = gradient_of(priors)
    slopes = np.array([gradient(np.array([each]))[0] for each in z])
    assert np.isfinite(values).all() and (np.diff(values) >= 0).all() and np.isfinite(slopes).all()
    held = (abs(values) > 1e-290) & (abs(values) < 1e290) & (abs(z) < 30)
    assert held.sum() > 290
    z, values = z[held], values[held]
    scores = np.where(z > 0, -special.ndtri(reference.sf(values)), special.ndtri(reference.cdf(values)))
    np.testing.assert_allclose(scores, z, atol=1e-8)
    np.testing.assert_allclose(np.log(slopes[held]), stats.norm.logpdf(z) - reference.logpdf(values), atol=1e-6)


@given(st.floats(-25, 15), powers(-4, 1.2))
def test_a_beta_and_a_gamma_have_the_interval_asked_for_at_any_width(start, width):
    for family, outward in (("beta", special.expit), ("gamma", np.exp)):
        ends = outward(np.array([start, start + width]))
        np.testing.assert_allclose(Prior("x", None, *ends, family).scipy.cdf(ends), [0.025, 0.975], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "support"),
    [
        ("beta(mean=m, size=s)", PROPORTION),
        ("gamma(shape=s, rate=m)", POSITIVE),
        ("normal(m, s)", POSITIVE),
        ("normal(2 * logit(m) - s^2, 1 / sqrt(s))", REAL),
        ("student_t(1 + s, m, s)", REAL),
        ("student_t(1 + s, m, s)", PROPORTION),
        ("student_t(3, 0, s)", POSITIVE),
        ("cauchy(m, s)", POSITIVE),
        ("halfcauchy(s)", PROPORTION),
        ("inverse_gamma(shape=s, scale=m)", PROPORTION),
        ("weibull(shape=s, scale=m)", PROPORTION),
        ("loguniform(m, m + s)", PROPORTION),
        ("logitnormal(median=m, sdlogit=s)", PROPORTION),
    ],
)
def test_the_slopes_in_arguments_that_are_parameters_match_finite_differences(text, support):
    parents = [printed("beta(3, 5)", PROPORTION, "m"), printed("lognormal(1, 1)", POSITIVE, "s")]
    priors = PriorSet([*parents, printed(text, support)])
    gradient, steps = gradient_of(priors), 1e-5 * np.eye(3)
    for z in np.random.default_rng(0).normal(size=(10, 3)):
        differences = (priors.from_normals(z + steps) - priors.from_normals(z - steps))[:, -1] / 2e-5
        np.testing.assert_allclose(gradient(z), differences, rtol=1e-5, atol=1e-8)

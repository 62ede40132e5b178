"""The digits that are shown, against how much they vary from one sample to the next."""

import re

import numpy as np
import pytest
from scipy import stats

from prepcal.core.digits import quantile_errors
from prepcal.core.words import estimate, percent, with_error

SHAPES = [stats.norm(24.6, 5), stats.norm(0, 3), stats.lognorm(1), stats.gamma(2, scale=300), stats.norm(2003.4, 0.3)]


def summaries(distribution, draws):
    return np.quantile(distribution.rvs((300, draws), random_state=1), (0.5, 0.025, 0.975), axis=1).T


@pytest.mark.parametrize("distribution", SHAPES)
def test_the_error_of_each_quantile_is_that_seen_over_many_samples(distribution):
    found = summaries(distribution, 1000)
    assert quantile_errors(*found.mean(axis=0), 1000) == pytest.approx(found.std(axis=0), rel=0.4)


@pytest.mark.parametrize("distribution", SHAPES)
@pytest.mark.parametrize("draws", [400, 4000])
def test_a_third_digit_varies_by_about_a_unit_at_most_and_rounding_loses_little(distribution, draws):
    found = summaries(distribution, draws)
    for figures in found[:30]:
        texts = re.findall(r"-?[\d.]+", estimate(*figures, effective=draws).replace(",", ""))
        for text, figure, error in zip(texts, figures, found.std(axis=0), strict=True):
            digits = text.lstrip("-0.").replace(".", "") if "." in text else text.lstrip("-").rstrip("0")
            unit = 10.0 ** -len(text.split(".")[1]) if "." in text else 10.0 ** (len(text) - len(text.rstrip("0")))
            assert len(digits) <= 2 or error < 1.5 * unit
            assert abs(float(text) - figure) < max(0.06 * (figures[2] - figures[1]), 1.5 * error)


@pytest.mark.parametrize(
    ("figures", "effective", "words"),
    [
        ((10.013, 9.561, 10.48), 2882, "10.0 (9.6 to 10.5)"),
        ((0.0013, -0.54, 0.551), 1000, "0.0 (-0.54 to 0.55)"),
        ((5.13, 2.04, 14.4), 600, "5 (2.0 to 14)"),
        ((0.0312, 0.000123, 0.94), 1000, "0.03 (0.0001 to 1)"),
        ((0, 0, 3.21), 1000, "0 (0 to 3.2)"),
        ((7.125, 7.125, 7.125), 10, "7.12"),
        ((61.7, None, None), 500, "about 60"),
        ((1.234, 0.987, 1.567), np.inf, "1.23 (0.987 to 1.57)"),
    ],
)
def test_figures_are_cut_to_what_their_draws_support(figures, effective, words):
    assert estimate(*figures, effective=effective) == words


def test_a_chance_goes_in_fives_unless_it_is_known_to_a_point():
    assert [percent(0.617, draws) for draws in (40, 1000, 4000)] == ["about 60%", "about 60%", "62%"]
    assert [percent(share, 100) for share in (0, 0.02, 0.98)] == ["0%", "under 5%", "over 95%"]


def test_a_figure_with_its_error_ends_where_the_error_starts():
    found = [with_error(*pair) for pair in ((-4.1234, 0.29), (1234.5, 96), (0.004, 0.03), (0, 0))]
    assert found == ["-4.1 ± 0.3", "1,200 ± 100", "0.00 ± 0.03", "0 ± 0"]


def test_a_median_between_two_modes_loses_its_digits_and_the_ends_keep_theirs():
    rng = np.random.default_rng(1)
    draws = np.r_[rng.normal(-100, 5, 1990), rng.normal(100, 5, 2010)]
    assert estimate(*np.quantile(draws, (0.5, 0.025, 0.975)), effective=4000, draws=draws) == "100 (-108 to 108)"


def test_rounding_up_to_a_power_of_ten_keeps_the_place():
    assert estimate(9.99, 9.53, 10.46, effective=2800) == "10.0 (9.5 to 10.5)"

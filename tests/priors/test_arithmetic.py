"""Arithmetic on parameters, against Python's own."""

import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from prepcal.priors.arithmetic import Formula, PriorError, as_text, parse_arithmetic
from prepcal.priors.maths import ARRAYS, GRAPHS

VALUES = {"a": 0.3, "b": 2.0, "use[north,2020-21]": 5.0}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 / sqrt(b)", 2**-0.5),
        ("a - b - 1", -2.7),
        ("a / b / 2", 0.075),
        ("a / (b * 2)", 0.075),
        ("-b^2", -4),
        ("(-b)**2", 4),
        ("b^-0.5 * 3", 3 * 2**-0.5),
        ("b^3^2", 512),
        ("10% \u00d7 b\u00b2 \u2212 1e-1", 0.3),
        ("inv_logit(logit(a) + LN(b))", special.expit(special.logit(0.3) + np.log(2))),
        ("abs(a-use[north,2020-21]) * exp(1)", 4.7 * np.e),
    ],
)
def test_a_formula_has_its_usual_value_and_reads_back(text, expected):
    formula = parse_arithmetic(text)
    assert formula.evaluate(ARRAYS, VALUES.get) == pytest.approx(expected)
    on_a_graph = formula.evaluate(GRAPHS, lambda name: pt.constant(VALUES[name], dtype="float64"))
    assert on_a_graph.eval(mode="FAST_COMPILE") == pytest.approx(expected)
    assert parse_arithmetic(str(formula)) == formula


def grown(formulas):
    terms = formulas | st.sampled_from([-2.0, 0.5, 1e-20, 3.0])
    pairs = st.tuples(formulas, terms) | st.tuples(terms, formulas)
    alone = st.builds(Formula, st.sampled_from(["negative", "sqrt"]), st.tuples(formulas))
    return alone | st.builds(Formula, st.sampled_from("+-*/^"), pairs)


@given(st.recursive(st.sampled_from([Formula(name=name) for name in VALUES]), grown, max_leaves=8))
def test_any_formula_reads_back(formula):
    assert parse_arithmetic(as_text(formula)) == formula


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("", "bad_arithmetic"),
        ("2 a", "bad_arithmetic"),
        ("a +", "bad_arithmetic"),
        ("sqrt(a", "bad_arithmetic"),
        ("a.real", "bad_arithmetic"),
        ("log(a, 10)", "bad_arithmetic"),
        ("pow(a, 2)", "unknown_function"),
        ("a + 1 / 0", "arithmetic_not_finite"),
        ("9^9^9", "arithmetic_not_finite"),
        ("sqrt(-1)", "arithmetic_not_finite"),
        ("(" * 200 + "a" + ")" * 200, "arithmetic_too_deep"),
        ("-" * 400 + "a", "arithmetic_too_deep"),
        ("a+" * 240 + "a", "arithmetic_too_deep"),
        ("a" * 501, "arithmetic_too_long"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_not_arithmetic_says_why(text, code):
    with pytest.raises(PriorError) as refused:
        parse_arithmetic(text)
    assert [each.code for each in refused.value.notices] == [f"priors.{code}"] and str(refused.value)

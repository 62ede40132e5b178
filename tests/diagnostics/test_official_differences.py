from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from prepcal.diagnostics.criticism.official import leading_rows
from prepcal.diagnostics.decision.advice import Decision
from prepcal.diagnostics.decision.choice import Choice
from prepcal.diagnostics.decision.robustness import advised
from prepcal.diagnostics.pages.run_page.official import as_printed


@pytest.mark.parametrize(
    ("ours", "printed", "bounds", "differs"),
    [
        ((110, 108, 112), (100, 100), (99, 101), False),  # Clear, but small.
        ((130, 120, 140), (100, 100), (90, 110), True),
        ((75, 70, 80), (100, 100), (np.nan, np.nan), True),
        ((130, 90, 170), (100, 100), (90, 110), False),  # Our interval holds theirs.
        ((130, 120, 140), (100, 100), (70, 150), False),  # Their bounds hold ours.
        ((180, 90, 350), (100, 100), (60, 190), True),
        ((130, 120, 140), (50, 150), (np.nan, np.nan), False),  # It would be rounded to theirs.
        ((1, 0.5, 2), (0, 100), (0, 100), False),  # They say only that it is under 100.
        ((1, 0.5, 2), (0, 0), (0, 0), False),
    ],
)
def test_only_a_difference_that_matters_is_marked(ours, printed, bounds, differs):
    row = dict(zip(("median", "low", "high", "least", "most"), (*ours, *printed), strict=True))
    row |= {"official": np.mean(printed), "official_low": bounds[0], "official_high": bounds[1], "if_right": np.nan}
    table = pd.DataFrame([row | {"is_limit": printed[0] == 0, "is_leading": True}])
    assert leading_rows(SimpleNamespace(official_in_full=table))["differs"].item() == differs


@pytest.mark.parametrize("exclusive", [True, False])
@pytest.mark.parametrize(("lead", "is_clear"), [(0.01, False), (0.1, True)])
def test_advice_is_clear_only_beyond_its_monte_carlo_error(exclusive, lead, is_clear):
    # The first option's effect has an sd of 0.2, so the error of its mean over 100 draws is 0.02.
    effect = np.column_stack([1 + lead + np.tile([-0.2, 0.2], 50), np.ones(100)])
    choice = Choice(effect, np.full((100, 2), 100.0), np.ones((100, 2)), exclusive)
    names = ["a", "b", "(none)"]
    nothing = np.zeros((100, 1))
    decision = Decision("d", "", names, names, "", "USD", choice, np.ones(100, bool), (nothing, nothing), False, 500)
    advice = advised(decision, effective=100)
    assert (advice.best, advice.is_clear) == ((0,), is_clear)


@pytest.mark.parametrize(
    ("figures", "step", "shown"),
    [((9.8, 9.6, 10), 0.1, ("9.8", "9.6 to 10.0")), ((0.08, 0.049, 0.12), 0.001, ("0.080", "0.049 to 0.12"))],
)
def test_an_official_figure_keeps_its_publishers_digits(figures, step, shown):
    row = dict(zip(("official", "official_low", "official_high"), figures, strict=True))
    cell = as_printed(row | {"is_limit": False, "least": figures[0] - step / 2, "most": figures[0] + step / 2}, 1)
    assert (cell.text, cell.detail) == shown

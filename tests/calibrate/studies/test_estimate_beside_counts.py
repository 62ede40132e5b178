"""A row with both an estimate and counts is fitted by its counts, so an estimate that they do not give is told of."""

from pathlib import Path

import pandas as pd
import pytest

from prepcal.calibrate import load_study

STUDY = Path(__file__).parents[2] / "release" / "587d67a" / "study"


@pytest.mark.parametrize(
    ("cells", "is_told"),
    [
        ({"estimate": "12.9%"}, True),
        ({"estimate": 0.129}, True),
        ({"estimate": "14.3%"}, False),
        ({"estimate": "14%"}, False),
        ({"estimate": "12.9%", "weight": 0}, False),
    ],
)
def test_a_weighted_estimate_is_not_dropped_in_silence(cells, is_told):
    row = {"measure": "prevalence", "group": "adults", "year": 2024, "positive": 3000, "tested": 21000}
    study = load_study(STUDY, data=pd.DataFrame([row | cells]))
    remarks = [each.figures["remark"].code for each in study.notices if each.code == "targets.remark"]
    assert study.added[0].estimate == pytest.approx(1 / 7)
    assert ("targets.estimate_beside_counts" in remarks) == is_told

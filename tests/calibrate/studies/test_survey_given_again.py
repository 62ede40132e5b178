"""One survey from two publishers has other dates, digits and intervals, and is still the same people."""

import pytest

from prepcal.calibrate.studies.double_counting import add_targets
from prepcal.calibrate.studies.target import Target
from prepcal.models import Query

GROUPS = ("women_15_24", "women_25_34", "women_35_49")


def survey(source, year, estimates, groups=GROUPS):
    return [
        Target(Query("prevalence", group, year, year), "proportion", "interval", each, 0.8 * each, 0.3, source=source)
        for group, each in zip(groups, estimates, strict=False)
    ]


@pytest.mark.parametrize(
    ("new", "rows_told_of"),
    [
        (survey("Naomi", 2015.875, [0.036912, 0.13188, 0.20771]), 3),
        (survey("Report", 2016.5, [0.037], groups=["agyw"]), 1),
        (survey("Another survey", 2016.25, [0.0369, 0.141, 0.19]), 0),
        (survey("Next year's", 2017, [0.037, 0.132, 0.208]), 0),
        (survey("DHS", 2016.25, [0.037, 0.132, 0.208]), 0),
    ],
    ids=["unrounded", "by_its_year", "one_band_by_chance", "a_year_later", "one_series"],
)
def test_a_survey_that_the_study_has_from_another_source_is_warned_of(new, rows_told_of):
    notes = []
    assert len(add_targets(survey("DHS", 2015.96, [0.037, 0.132, 0.208]), new, notes)) == 3 + len(new)
    assert all(each.code == "targets.survey_again" and str(each) for each in notes)
    assert sum(1 + each.figures["more"] for each in notes) == rows_told_of

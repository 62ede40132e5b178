"""A publisher's rows joining a study: revised by the publisher's year, and counted once. All figures are made up."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from toy import codes, toy_study

from prepcal.calibrate import InputError, load_study
from prepcal.calibrate.studies.double_counting import counted_once, older_than
from prepcal.calibrate.studies.target import Target
from prepcal.calibrate.surveillance import Selection
from prepcal.models import Query

RELEASE = Path(__file__).parents[2] / "release" / "587d67a"


def published(*years, source="UNAIDS 2025 estimates", sex="both"):
    row = {"sex": sex, "age": "15-49", "prevalence (%)": 20, "lower": 18, "upper": 22, "source": source}
    return pd.DataFrame([row | {"year": year} for year in years])


def own(*years, source="UNAIDS estimates"):
    row = {"measure": "prevalence", "group": "adults", "estimate": 0.2, "low": 0.18, "high": 0.22, "source": source}
    return pd.DataFrame([row | {"year": year} for year in years])


def years_of(targets, data, **flags):
    study = load_study("population-botswana", targets=targets, data=data, select=Selection(**flags))
    return sorted(target.year for target in study.targets)


def test_a_figure_that_a_stored_run_read_as_2003_is_not_counted_again_as_2003_and_a_half(tmp_path):
    inputs = shutil.copytree(RELEASE / "stored" / "nuts" / "inputs", tmp_path / "inputs")
    study = load_study(inputs, data=RELEASE / "published.csv")
    assert [target.year for target in study.targets] == ["1998", "2010", "2003.5"]
    assert len(load_study(study, data=RELEASE / "published.csv").targets) == 3


def test_the_end_of_2003_revises_2003_and_leaves_2004():
    assert years_of(own(2003, 2005), published(2003)) == ["2004", "2005"]
    assert years_of(own(2003, 2004), published(2003, 2004), series="all") == ["2004", "2005"]
    other = own(2003, 2004).assign(estimate=0.19)
    assert years_of(other, published(2003)) == ["2004", "2004"]


def test_a_release_at_year_end_revises_one_at_mid_year():
    assert years_of(own(1990), [published(2003, source="UNAIDS 2020 estimates"), published(2003)]) == ["1990", "2004"]


def test_with_no_source_only_equal_figures_are_one_survey():
    assert years_of(own(2003, source=""), published(2003, source="")) == ["2003.5"]
    assert years_of(own(2003, source="").assign(estimate=0.19), published(2003, source="")) == ["2003", "2003.5"]


@pytest.mark.parametrize(
    ("old", "new", "time"), [(2016, "CY2016Q4", "2016.875"), ("2015-2016", "2015-16", "2015-2017")]
)
def test_a_quarter_or_a_period_revises_its_earlier_reading(old, new, time):
    assert years_of(own(old, source="S"), published(new, source="S")) == [time]


def test_two_quarters_of_one_year_are_two_figures():
    files = [published("2016Q1", source="S"), published("2016Q4", source="S")]
    assert years_of(own(1990), files) == ["1990", "2016.125", "2016.875"]


def test_a_figure_of_the_same_published_year_is_not_older():
    study = load_study("population-botswana", targets=own(2002, 2003, source="S"), data=published(2003))
    assert [target.year for target in older_than(study.added, study.targets)] == ["2002"]


def test_a_compendiums_groups_that_the_model_lacks_are_left_out_with_a_note():
    data = pd.concat([published(2003), published(2003).assign(age="0-14")])
    study = load_study("population-botswana", targets=own(1990), data=data)
    assert [target.query.group for target in study.added] == ["adults"]
    (left_out,) = (notice for notice in study.notices if notice.code == "targets.not_in_model")
    assert left_out.figures["names"] == ["prevalence children_0_14"]
    assert {notice.file for notice in study.notices if notice.code.startswith("surveillance.")} == {"data table 1"}


@pytest.mark.parametrize(
    ("groups", "fitted", "overlap"),
    [
        ("adults_15_plus women_15_plus men_15_plus", "women_15_plus men_15_plus", False),
        ("women agyw women_15_19 women_20_24 women_25_49 fsw", "women_15_19 women_20_24 women_25_49 fsw", False),
        ("women agyw men", "women agyw men", True),
    ],
)
def test_a_total_is_not_fitted_beside_the_parts_that_make_it_up(groups, fitted, overlap):
    rows = [Target(Query("prevalence", g, 2016, 2016), "proportion", "interval", 0.2, 0.1, 0.3) for g in groups.split()]
    notes = []
    assert [target.query.group for target in counted_once(rows, notes) if target.is_fitted] == fitted.split()
    assert ("targets.overlap" in codes(notes)) == overlap


def survey(estimate, **columns):
    figures = {"estimate": estimate, "low": estimate - 0.05, "high": estimate + 0.05}
    return {"measure": "prevalence", "group": "all", "year": 2020, **figures, **columns}


def test_added_rows_are_repeats_revisions_or_further_surveys(tmp_path):
    folder = toy_study(tmp_path, pd.DataFrame([survey(0.25, source="A"), survey(0.5)]).to_csv(index=False))

    def after(*rows):
        study = load_study(folder, data=pd.DataFrame(rows))
        return [target.estimate for target in study.targets], codes(study.notices)

    estimates, notes = after(survey(0.25, source="A"))
    assert estimates == [0.25, 0.5] and "targets.repeat_skipped" in notes
    estimates, notes = after(survey(0.375, source="A"))
    assert estimates == [0.5, 0.375] and "targets.revised" in notes
    assert after(survey(0.375))[0] == [0.25, 0.5, 0.375]
    assert after(survey(0.375, source="A", place="Elsewhere"))[0] == [0.25, 0.5, 0.375]
    assert after(survey(0.375, source="B"), survey(0.625, source="B"))[0] == [0.25, 0.5, 0.375, 0.625]


def test_a_publishers_total_is_not_fitted_beside_its_two_sexes(tmp_path):
    rows = [f"2012,{sex},15 [12-18]" for sex in ("Female", "Male", "Both sexes")] + ["2015,Both sexes,14 [11-17]"]
    (tmp_path / "synthetic.csv").write_text("\n".join(["Year,Sex,HIV prevalence (%)", *rows]))
    study = load_study("population-nyanza", data=tmp_path / "synthetic.csv")
    assert [target.name for target in study.added if not target.is_fitted] == ["prevalence adults 2012.5"]
    assert "targets.total_not_fitted" in codes(study.notices)


def test_a_fault_that_a_publishers_rows_share_is_named_once_with_its_mend():
    with pytest.raises(InputError) as raised:
        load_study("population-botswana", data=published(1951, 1952, 1953, source="S"))
    assert codes(raised.value.notices) == ["targets.objection", "targets.mend_by_selection"]

"""Release 0.2.0's national study, and the run of it that `make_national_run.py` stored, with other equations."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode

from prepcal import calibrate
from prepcal.calibrate.studies.loading import study_files
from prepcal.models import Parameters
from prepcal.models.national.epidemic import initial_state, one_year
from prepcal.models.national.groups import CLIENTS, FSW, OTHER_MEN, OTHER_WOMEN

NATIONAL = Path(__file__).parent / "f8ff6de" / "national"
SURVEY = pd.DataFrame([{"measure": "prevalence", "group": "adults", "year": 2024, "positive": 90, "tested": 900}])
RETIRED = {"art_prevention", "paid_sex_risk", "client_risk"}


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(NATIONAL / "run", tmp_path / "run")


@pytest.fixture
def study(tmp_path):
    return shutil.copytree(NATIONAL / "study", tmp_path / "study")


def test_the_run_opens_with_the_figures_that_it_stored(run):
    opened = calibrate.open_run(run)
    assert opened.record.to_json().items() >= opened.info.items()
    assert set(opened.parameters["name"]) >= RETIRED
    stored = opened.outcomes.query("outcome == 'infections_averted'")["median"]
    drawn = opened.draws["outcomes/infections_averted"]["infections_averted"].median(["chain", "draw"])
    np.testing.assert_allclose(stored, drawn)


@pytest.mark.slow
def test_the_run_is_reported_with_a_budget_that_is_said_not_to_be_cash(run):
    before = {name: (run / name).read_bytes() for name in ("posterior.nc", "outcomes.csv", "run.json")}
    page = calibrate.report(run, budget=2e6).read_text(encoding="utf-8")
    assert "Lenacapavir for sex workers" in page and "the cash needed is more" in page
    assert (run / "exports" / "tables.xlsx").is_file()
    assert before == {name: (run / name).read_bytes() for name in before}


@pytest.mark.parametrize(
    "carry_on",
    [
        lambda run, out: calibrate.update(run, out, data=SURVEY),
        lambda run, out: calibrate.scenario(run, out, set={"lenacapavir_price": 100}),
        pytest.param(lambda run, out: calibrate.allocate(run, out, budget=1e6, years="2027"), marks=pytest.mark.slow),
    ],
    ids=["update", "scenario", "allocate"],
)
def test_its_draws_are_never_put_through_other_equations(run, tmp_path, carry_on):
    with pytest.raises(calibrate.InputError) as caught:
        carry_on(run, tmp_path / "out")
    assert [each.code for each in caught.value.notices] == ["run.lacks_parameters"]
    assert not (tmp_path / "out").exists()


def with_rows(study, *rows):
    """The study, loaded with these rows of `parameters.csv` in place of any of the same name."""
    table = pd.read_csv(study / "parameters.csv")
    rows = pd.DataFrame(rows)
    pd.concat([table[~table["name"].isin(rows["name"])], rows]).to_csv(study / "parameters.csv", index=False)
    return calibrate.load_study(study)


def reinstated(study):
    return {each.figures["name"] for each in study.notices if each.code == "parameters.reinstated"}


def risk_in(study, on_art=0.0, **values):
    """The risk of infection in 2015 by risk group and age, where a fifth of every cell has HIV."""
    medians = {prior.name: prior.median for prior in study.priors}
    assert values.keys() <= medians.keys()
    p = Parameters(list(medians), pt.constant(np.array([*(medians | values).values()])))
    y = initial_state(p, 2015, study.model.inputs)
    people = y["uninfected"]
    y |= {"uninfected": 0.8 * people, "treated": 0.2 * on_art * people}
    y["untreated"] = 0.2 * (1 - on_art) * people * np.full((5, 1, 1), 0.2)
    risk = one_year(p, pt.constant(2015.0, dtype="float64"), y, study.model.inputs).risk
    return pt.stack([risk, people]).eval(mode=Mode("py", None))


def test_rows_that_stand_as_shipped_give_way_however_they_are_written(study):
    loaded = with_rows(study, {"name": "art_prevention", "low": 68, "high": 90, "distribution": "normal", "unit": "%"})
    [notice] = [each for each in loaded.notices if each.code == "parameters.defaults_serve"]
    assert set(notice.figures["retired"]) == RETIRED
    assert RETIRED.isdisjoint(loaded.priors.names) and not reinstated(loaded)


def test_edited_rows_keep_the_meanings_that_they_had(study, tmp_path):
    given = {"art_prevention": 0.7, "paid_sex_risk": 3.0, "client_risk": 0.5}
    loaded = with_rows(study, *({"name": name, "estimate": value} for name, value in given.items()))
    assert reinstated(loaded) == RETIRED
    assert {"fsw_risk", "client_infections"}.isdisjoint(loaded.refined.model.parameters)

    # Small risks, so that neither the first wave nor the ceiling on a key group's risk counts.
    small = {"first_wave_size": 0.0, "transmission[2015]": 0.001}
    risk, people = risk_in(loaded, **small)
    selling = risk[FSW, 2] - risk[OTHER_WOMEN, 2]
    buying = risk[CLIENTS, 2] - risk[OTHER_MEN, 2]
    assert selling / risk[OTHER_WOMEN, 2] == pytest.approx(3.0, rel=1e-4)
    for_each_contact = buying * people[CLIENTS].sum() / (selling * people[FSW].sum())
    assert for_each_contact * loaded.priors["women_risk[2015]"].median == pytest.approx(0.5, rel=1e-4)
    np.testing.assert_allclose(risk_in(loaded, on_art=1.0, **small)[0][OTHER_WOMEN], 0.3 * risk[OTHER_WOMEN])

    # As a run keeps it, the study reads back the same.
    for name, content in study_files(loaded).items():
        (study / name).write_bytes(content)
    assert list(calibrate.load_study(study).priors) == list(loaded.priors)


def test_a_retired_parameter_can_be_fixed_for_a_run_of_a_study_that_has_no_row_for_it():
    loaded = calibrate.load_study("national-zimbabwe", set={"paid_sex_risk": 10})
    assert loaded.priors["paid_sex_risk"].estimate == 10 and "fsw_risk" not in loaded.priors.names
    assert reinstated(loaded) == {"paid_sex_risk"}


def test_an_edited_row_is_refused_beside_the_one_whose_place_it_takes(study):
    with pytest.raises(calibrate.InputError) as caught:
        with_rows(study, {"name": "paid_sex_risk", "estimate": 10}, {"name": "fsw_risk", "estimate": 20})
    assert [(each.code, each.figures["name"]) for each in caught.value.notices] == [
        ("parameters.displaced_row", "fsw_risk")
    ]


@pytest.mark.slow
def test_the_study_fits(study, tmp_path):
    new = calibrate.fit(study, tmp_path / "new")
    assert new.converged and RETIRED.isdisjoint(new.parameters["name"])


@pytest.mark.slow
def test_the_edited_study_fits_carries_on_and_is_compared_as_of_another_release(study, run, tmp_path):
    with_rows(
        study,
        {"name": "art_prevention", "low": 0.8, "high": 0.95, "distribution": "beta"},
        {"name": "paid_sex_risk", "low": 3, "high": 20, "distribution": "lognormal"},
        {"name": "client_risk", "estimate": 0.1},
    )
    new = calibrate.fit(study, tmp_path / "new")
    assert new.converged and set(new.parameters["name"]) >= RETIRED
    dearer = calibrate.scenario(new, tmp_path / "dearer", set={"lenacapavir_price": 100})
    before, after = (each.outcomes.query("outcome == 'infections_averted'")["median"] for each in (new, dearer))
    np.testing.assert_allclose(after, before)

    record = json.loads((new.path / "run.json").read_text(encoding="utf-8"))
    record["versions"]["prepcal"] = "9.0"  # A checkout's version may be that of its last install.
    (new.path / "run.json").write_text(json.dumps(record), encoding="utf-8")
    notices = calibrate.compare([run, new.path], tmp_path / "both").notices
    [releases] = [each.figures["releases"] for each in notices if each.code == "comparison.releases_differ"]
    assert releases == {"run": "0.2.0", "new": "9.0"}

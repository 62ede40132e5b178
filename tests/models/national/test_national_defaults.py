"""The model's defaults serve a study of an earlier release, and a study's own series replace them."""

import numpy as np
import pandas as pd
import pytest

from prepcal.calibrate import InputError, init, load_study
from prepcal.calibrate.studies.loading import study_files

NEW = ["msm_share", "fsw_risk", "antenatal_error", "age_risk"]
# As release 0.2.0 shipped them.
RETIRED = [
    {"name": "art_prevention", "low": 0.68, "high": 0.9, "distribution": "normal"},
    {"name": "paid_sex_risk", "low": 4, "high": 40, "distribution": "lognormal"},
]


@pytest.fixture
def folder(tmp_path):
    folder = init("national-malawi", tmp_path / "mine")
    for name in ("regions.csv", "behaviour.csv", "official.csv", "programmes.csv"):
        (folder / name).unlink()
    (folder / "targets.csv").write_text("measure,group,year,estimate,low,high\nprevalence,women,2016,0.1,0.09,0.11\n")
    return folder


def edit(file, change):
    change(pd.read_csv(file)).to_csv(file, index=False)


def make_old(folder, retired=RETIRED):
    for name in ("fertility", "natural_history"):
        (folder / "series" / f"{name}.csv").unlink()
    edit(folder / "parameters.csv", lambda table: table[~table["name"].str.split("[").str[0].isin(NEW)])
    edit(folder / "parameters.csv", lambda table: pd.concat([table, pd.DataFrame(retired)]))


def default_notes(study):
    return [notice for notice in study.notices if notice.code == "parameters.defaults_serve"]


def refusal(folder, **arguments):
    with pytest.raises(InputError) as caught:
        load_study(folder, **arguments)
    [notice] = caught.value.notices
    return notice


def test_an_old_study_takes_the_defaults_with_one_note_that_names_them_all(folder):
    whole = load_study(folder)
    make_old(folder)
    old = load_study(folder)
    [notice] = default_notes(old)
    assert not default_notes(whole)
    assert sorted(notice.figures["parameters"]) == sorted(NEW)
    assert notice.figures["series"] == ["series/fertility.csv", "series/natural_history.csv"]
    assert notice.figures["retired"] == ["art_prevention", "paid_sex_risk"]
    assert "Its other rows stand, but first_wave_peak" in str(notice)
    assert list(old.priors) == list(whole.priors)
    assert old.model.inputs.fertility.is_default and not whole.model.inputs.fertility.is_default
    # What a run keeps must not pass the model's fertility off as the country's.
    assert "series/fertility.csv" not in study_files(old)
    assert default_notes(load_study(old)) == [notice]


def test_an_edited_retired_row_is_refused_by_a_model_that_cannot_reinstate_it(folder, monkeypatch):
    monkeypatch.setattr("prepcal.models.national.National.retired", {}, raising=False)
    assert refusal(folder, set={"art_prevention": 0.9}).code == "parameters.fixing_unused"
    make_old(folder, [RETIRED[0] | {"high": 0.96}])
    assert refusal(folder).code == "parameters.retired_row_edited"


def test_no_default_hides_a_misspelt_row_half_a_vector_or_a_misnamed_file(folder):
    file = folder / "parameters.csv"
    table = pd.read_csv(file)
    table.replace({"name": {"art_cost": "art_costs"}}).to_csv(file, index=False)
    assert refusal(folder).code == "parameters.unknown"
    table[table["name"] != "age_risk[men,15_19]"].to_csv(file, index=False)
    assert refusal(folder).code == "parameters.no_row"
    (folder / "series/fertility.csv").rename(folder / "series/fertilty.csv")
    assert refusal(folder).code == "series.misnamed_file"


def test_a_studys_natural_history_is_read_by_its_labels_in_any_order(folder):
    usual = load_study(folder).model.inputs.natural_history.untreated_mortality

    def changed(table):
        table.loc[table.eval("quantity == 'mortality_off_art' and sex == 'men' and age == '45+'"), "value"] *= 2
        return table.sample(frac=1, random_state=1)

    edit(folder / "series/natural_history.csv", changed)
    ratio = load_study(folder).model.inputs.natural_history.untreated_mortality[3] / usual[3]
    np.testing.assert_allclose(ratio, [[1] * 12, [1] * 6 + [2] * 6])


@pytest.mark.parametrize(
    ("name", "rows", "value", "code"),
    [
        ("natural_history", "quantity == 'progression' and cd4 == '500+'", -0.1, "history_negative"),
        ("natural_history", "quantity == 'cd4_at_infection' and cd4 == '500+'", 57, "history_shares"),
        ("natural_history", "quantity == 'progression' and cd4 == '0-49'", 0.5, "history_past_last_stage"),
        ("natural_history", "quantity == 'mortality_off_art' and cd4 == '0-49'", 0, "history_never_left"),
        ("fertility", "age == '20-24'", 210, "bad_fertility"),
        ("fertility", "year == year.max()", 0, "no_births"),
    ],
)
def test_impossible_figures_in_a_series_are_refused(folder, name, rows, value, code):
    file = folder / "series" / f"{name}.csv"
    table = pd.read_csv(file)
    table.loc[table.eval(rows), "rate" if name == "fertility" else "value"] = value
    table.to_csv(file, index=False)
    notice = refusal(folder)
    assert notice.code == f"national.{code}"
    assert f"series/{name}.csv" in str(notice)

import subprocess
import sys

import pandas as pd
import pytest
from toy import codes

from prepcal.calibrate import InputError, list_studies, load_study
from prepcal.calibrate.runtime.progress import Progress


def edit(file, old, new):
    text = file.read_text()
    assert old in text
    file.write_text(text.replace(old, new, 1))


def test_every_fault_is_named_at_once_before_compiling_and_no_run_is_left(prepcal, kenya, tmp_path):
    edit(kenya / "parameters.csv", "condom_efficacy,", "condom_eficacy,")
    edit(kenya / "parameters.csv", "art_efficacy,0.945,0.9,0.99", "art_efficacy,45,,")
    edit(kenya / "parameters.csv", "sti_multiplier,4,2,6", "sti_multiplier,4,6,2")
    edit(kenya / "parameters.csv", "population_agyw,", "population_fsw,")
    edit(kenya / "targets.csv", "incidence,agyw", "incidence,agwy")
    edit(kenya / "targets.csv", "incidence,fsw", "incidense,fsw")
    edit(kenya / "study.toml", "older_partners", "older_partner")
    edit(kenya / "study.toml", "title", "titel")
    changes = ["--set", "reduced_protection=al", "--set", "condom_use=1"]
    with Progress() as progress:
        finished = prepcal("fit", kenya, "--out", tmp_path / "run", *changes)
    assert finished.code == 2
    for expected in (
        "Did you mean 'condom_efficacy'?",
        "Write 45% as 0.45",
        "low (6) is above high (2)",
        "parameters.csv, row 3: 'population_fsw' is repeated",
        "no row for condom_efficacy, population_agyw",
        "targets.csv, row 3: the model has no group 'agwy'. Did you mean 'agyw'?",
        "Did you mean 'incidence'?",
        "Did you mean 'older_partners'?",
        "Did you mean 'title'?",
        "Did you mean 'all'?",
        "'condom_use' is neither an option nor a parameter",
    ):
        assert expected in finished.err
    assert "Traceback" not in finished.err
    assert progress.compile_seconds == 0
    assert [path.name for path in tmp_path.iterdir()] == ["kenya"]


def as_excel_saves(table, file, style):
    if style == "xlsx":
        table.to_excel(file.with_suffix(".xlsx"), index=False, startrow=2)
        file.unlink()
    elif style == "semicolons":
        table.to_csv(file, index=False, sep=";", decimal=",", encoding="cp1252", lineterminator="\r\n")
    elif style == "title":
        header, rows = table.rename(columns=str.upper).to_csv(index=False).split("\n", 1)
        file.write_text(f"Kenya study,,\n,,\n{header}\n\n{rows},,,\n", encoding="utf-8-sig")
    else:
        table.to_csv(file, index=False, sep="\t", encoding="utf-16")


@pytest.mark.parametrize("style", ["xlsx", "semicolons", "title", "utf-16"])
def test_tables_saved_by_excel_read_as_the_clean_ones(kenya, style):
    clean = load_study(kenya)
    for name in ("parameters.csv", "targets.csv"):
        as_excel_saves(pd.read_csv(kenya / name), kenya / name, style)
    saved = load_study(kenya)
    assert list(saved.priors) == list(clean.priors)
    assert saved.targets == clean.targets


def test_a_static_model_says_when_it_pools_years():
    later = pd.DataFrame([{"measure": "incidence", "group": "fsw", "year": 2019, "events": 9, "person_years": 300}])
    assert not load_study("scaleup-kenya").notes
    pooled = load_study("scaleup-kenya", data=later)
    assert '"HIV incidence, female sex workers" from different years (2011, 2019)' in pooled.notes[0]
    again = load_study(pooled, data=later.assign(year=2020))
    assert codes(again.notices) == ["targets.years_pooled"]
    assert again.notices[0].figures["years"] == ["2011", "2019", "2020"]


def test_a_folder_with_no_settings_does_not_hide_a_built_in_study(tmp_path, monkeypatch):
    (tmp_path / "scaleup-kenya").mkdir()
    monkeypatch.chdir(tmp_path)
    assert len(load_study("scaleup-kenya").targets) == 4
    with pytest.raises(InputError, match="Did you mean 'scaleup-kenya'"):
        load_study("scaleup-kenia")


@pytest.mark.parametrize("name", list_studies())
def test_every_built_in_study_is_valid(name):
    assert load_study(name).name == name


@pytest.mark.parametrize("argument", ["--help", "list"])
def test_help_and_list_import_no_heavy_library(argument):
    command = [sys.executable, "-X", "importtime", "-m", "prepcal.calibrate", argument]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in finished.stderr.splitlines()}
    assert "typer" in imported and not imported & {"pymc", "pytensor", "pandas", "scipy"}
    assert ("scaleup-kenya" if argument == "list" else "fit") in finished.stdout

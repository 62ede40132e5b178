"""Each screen, by its own forms, held against what the library then reads from the project's folder."""

import os
import re
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import xlsxwriter
from app_users import files_in

from prepcal import calibrate
from prepcal.calibrate import app
from prepcal.calibrate.allocating.offers import read_offers
from prepcal.calibrate.app import typed
from prepcal.calibrate.app.answers.edits import set_official
from prepcal.calibrate.app.answers.plans import offers_of
from prepcal.calibrate.app.projects import Project, read_json, write_json
from prepcal.calibrate.app.screens.fit import more_careful_than
from prepcal.calibrate.app.stored_runs import runs_of
from prepcal.calibrate.app.wording import WORDS, Refused
from prepcal.calibrate.studies.settings import SamplerSettings

IN = "/projects/kenya"
SURVEY = "Year;Population;HIV incidence (%);Lower;Upper\n2022;FSW;3,1;2;4,5\n"
# No header says what its column holds.
PUZZLE = "Site;Jahr X;A;B;C\nKenya;{year};3,1;2;4,5\nUganda;{year};9;8;10\n"
SOLVED = {"role.2": "year", "role.3": "estimate", "role.4": "low", "role.5": "high"}
SOLVED |= {"role.1": "place", "place": "Kenya", "unit": "percent", "measure": "incidence", "group": "fsw"}


def drop(user, content, name="survey.csv"):
    return user.press(user.open(f"{IN}/data"), "Read the file", files={"file": (name, content)})


def targets(folder):
    return {target.name: target for target in calibrate.load_study(folder).targets}


def test_a_project_is_made_renamed_copied_deleted_and_put_back(user, shelf):
    screen = user.press(user.open("/"), "Start with this model", {"published": "scaleup-kenya"})
    (project,) = shelf.projects()
    assert targets(project.path) == targets("scaleup-kenya")
    assert user.press(user.open("/new"), "Start with this model", {"published": str(project.path)}).status == 422

    name = "Côte <b>d'Ivoire</b>/2027"
    screen = user.press(user.open(f"/projects/{project.key}/manage"), "Rename", {"name": name})
    (project,) = shelf.projects()
    assert project.key == "cote-b-d-ivoire-b-2027" and name in screen.text and "<b>" not in screen.html
    user.press(user.open(f"/projects/{project.key}/manage"), "Make a copy")
    assert {each.name for each in shelf.projects()} == {name, f"{name} (copy)"}

    before = files_in(project.path)
    screen = user.press(user.open(f"/projects/{project.key}/manage"), "Delete")
    assert len(shelf.projects()) == 1
    user.press(screen, "Undo")
    assert files_in(project.path) == before


def test_a_damaged_spectrum_file_is_refused_in_words_and_leaves_no_project(user, shelf):
    screen = user.press(user.open("/new"), "Start from this file", files={"spectrum": ("Ours.PJNZ", b"no zip")})
    assert screen.status == 422 and "ours.pjnz" in screen.text and str(shelf.path) not in screen.text
    assert files_in(shelf.path) == {}


def test_a_file_is_added_only_when_confirmed_and_as_a_fit_would_read_it(user, study, tmp_path):
    (file := tmp_path / "survey.csv").write_text(SURVEY)
    expected = calibrate.load_study(study, data=file).targets
    before = (study / "targets.csv").read_text()
    screen = drop(user, SURVEY)
    assert "3.1 per 100 person-years (2 to 4.5)" in screen.text and 'class="plot"' in screen.html
    assert (study / "targets.csv").read_text() == before

    user.press(screen, "Add this row")
    assert calibrate.load_study(study).targets == expected
    after = (study / "targets.csv").read_text().splitlines()
    assert all(new.startswith(old) for old, new in zip(before.splitlines(), after, strict=False))
    assert user.press(screen, "Add this row").status == 404
    assert "nothing to add" in drop(user, SURVEY).text


def test_menus_correct_a_reading_and_serve_for_the_next_file_but_for_its_years(user, study):
    screen = drop(user, PUZZLE.format(year=2022))
    assert "cannot be added yet" in screen.text and not re.search(r"--[a-z]|column=|`", screen.text)
    screen = user.press(screen, "Read it again", SOLVED | {"years": "2022"})
    user.press(screen, "Add this row")
    user.press(drop(user, PUZZLE.format(year=2024), "next.csv"), "Add this row")
    added = [target for target in targets(study).values() if target.query.start and target.query.start > 2020]
    found = [(int(each.query.start), each.place, each.estimate, each.high) for each in added]
    assert found == [(2022, "Kenya", 0.031, 0.045), (2024, "Kenya", 0.031, 0.045)]


def test_a_study_with_no_figures_takes_its_first_file_without_the_groups_that_its_model_lacks(user, study):
    (study / "targets.csv").write_text("measure,group,year,estimate,low,high\n")
    assert "no figures yet" in user.open(f"{IN}/review").text
    user.press(drop(user, SURVEY), "Add this row")
    screen = drop(user, SURVEY.replace("2022", "2023") + "2023;Men 15-49;1;0,5;2\n")
    assert "no such group as: Men" in screen.text
    user.press(user.open(next(link for link in screen.links if "chosen" in link)), "Add this row")
    assert [target.query.group for target in targets(study).values()] == ["fsw", "fsw"]


def test_a_fault_is_marked_at_its_cell(user, study):
    rows = "measure,group,year,estimate,low,high,unit\n" + "incidence,fsw,2020,3,2,4,percent\n" * 20
    screen = drop(user, rows + "incidence,fsw,2021,3,two,4,percent\n")
    assert re.findall(r'<td class="faulty"[^>]*>(\w+)', screen.html) == ["two"]
    assert not any("Add" in form["words"] for form in screen.forms)


def test_a_typed_figure_takes_decimal_commas_and_its_faults_are_at_its_fields(user, study):
    figure = {"measure": "incidence", "group": "agyw", "year": "2023,5", "estimate": "0,4", "low": "0,2", "high": "0,7"}
    figure |= {"unit": "per 100 person-years", "source": "=HYPERLINK(1)"}
    refused = user.press(user.open(f"{IN}/data"), "Check this figure", figure | {"low": "few"})
    assert refused.invalid == ["low"] and refused.form("Check this figure")["fields"]["source"] == "=HYPERLINK(1)"
    checked = user.press(refused, "Check this figure", {"low": "0,2"})
    assert "agyw" not in checked.text
    user.press(checked, "Add this row")
    added = targets(study)["incidence agyw 2023.5"]
    assert (added.estimate, added.low, added.high) == pytest.approx((0.004, 0.002, 0.007))
    assert added.source == "=HYPERLINK(1)" and ",'=HYPERLINK" in (study / "targets.csv").read_text()


def test_a_row_is_left_out_only_for_a_reason_and_can_be_put_back(user, study):
    before = targets(study)
    screen = user.open(f"{IN}/review/row", target=["incidence fsw 2011", "incidence agyw 2018"])
    for blank in (" ", "n/a"):
        assert user.press(screen, "Leave out", {"reason": blank}).invalid == ["reason"]
    screen = user.press(screen, "Leave out", {"reason": "Too old, and <local>"})
    assert [name for name, target in targets(study).items() if not target.is_fitted] == [
        "incidence fsw 2011",
        "incidence agyw 2018",
    ]
    assert any("Too old, and <local>" in note for note in calibrate.load_study(study).notes)
    user.press(screen, "Put back")
    assert targets(study) == before


@pytest.mark.parametrize("form", ["as it is", "semicolons", "workbook", "own headers"])
def test_an_edit_changes_one_prior_however_its_table_was_saved_and_reset_undoes_it(user, study, form):
    file = study / "parameters.csv"
    table = pd.read_csv(file).assign(comment="mine")
    if form == "workbook":
        file.unlink()
        with xlsxwriter.Workbook(study / "parameters.xlsx") as book:
            sheet = book.add_worksheet()
            for at, row in enumerate([table.columns, *table.astype(object).fillna("").to_numpy()]):
                sheet.write_row(at, 0, row)
    elif form == "own headers":
        table.rename(columns={"name": "parameter", "low": "lower"}).to_csv(file, index=False)
    else:
        table.to_csv(file, index=False, **{"sep": ";", "decimal": ","} if form == "semicolons" else {})
    before = {prior.name: prior for prior in calibrate.load_study(study).priors}

    screen = user.open(f"{IN}/assumptions/edit", name="population_fsw")
    screen = user.press(screen, "Save", {"kind": "range", "low": "100,125e0", "high": "150.5", "shape": "lognormal"})
    after = {prior.name: prior for prior in calibrate.load_study(study).priors}
    assert [name for name in before if before[name] != after[name]] == ["population_fsw"]
    edited = after["population_fsw"]
    assert (edited.low, edited.high, edited.distribution, edited.is_assumed) == (100.125, 150.5, "lognormal", True)
    is_kept_apart = form in ("workbook", "own headers")
    assert (study / "earlier").exists() == is_kept_apart and (is_kept_apart or "mine" in file.read_text())

    user.press(screen, "Reset Number of female sex workers")
    assert {prior.name: prior for prior in calibrate.load_study(study).priors} == before


def test_an_option_is_changed_with_the_files_other_comments_kept(user, study):
    screen = user.open(f"{IN}/assumptions/edit", name="older_partners")
    screen = user.press(screen, "Save", {"value": "true", "source": "A survey"})
    assert calibrate.load_study(study).model.chosen["older_partners"] is True
    assert "# none, all or non_fsw" in (study / "study.toml").read_text()
    user.press(screen, "Reset")
    assert calibrate.load_study(study).settings == calibrate.load_study("scaleup-kenya").settings


def test_a_bad_or_stale_edit_is_refused_and_keeps_what_was_typed(user, study):
    screen = user.open(f"{IN}/assumptions/edit", name="prevalence_clients")
    edit = {"kind": "fixed", "value": "0,21", "source": "My survey"}
    before = files_in(study)
    assert user.press(screen, "Save", edit | {"value": "21"}).status == 422
    count = user.open(f"{IN}/assumptions/edit", name="population_fsw")
    assert user.press(count, "Save", {"value": "110%"}).invalid == ["value"]
    assert files_in(study) == before

    file = study / "parameters.csv"
    file.write_text(file.read_text().replace("population_fsw,134", "population_fsw,135"))
    refused = user.press(screen, "Save", edit)
    assert refused.status == 409 and edit.items() <= refused.form("Save")["fields"].items()
    assert calibrate.load_study(study).priors["prevalence_clients"].estimate == 0.165
    user.press(refused, "Save")
    priors = calibrate.load_study(study).priors
    assert (priors["prevalence_clients"].estimate, priors["population_fsw"].estimate) == (0.21, 135)

    file.write_text("spoilt")
    assert "My survey" in user.press(screen, "Save", edit).text
    assert "need mending" in user.open(f"{IN}/review").text


def test_results_say_when_the_inputs_are_no_longer_those_of_the_fit(user, fitted):
    stored = files_in(fitted / "runs")
    assert "have changed" not in user.open(f"{IN}/results").text
    screen = user.press(user.open(f"{IN}/assumptions/edit", name="population_fsw"), "Save", {"value": "200"})
    assert "changes to: the assumptions." in user.open(f"{IN}/results").text
    user.press(screen, "Reset")
    assert "have changed" not in user.open(f"{IN}/results").text
    assert files_in(fitted / "runs") == stored


def test_a_plan_that_was_kept_says_when_its_fit_is_out_of_date_or_overtaken(user, fitted):
    def another(name, seconds_later, **changes):
        record = shutil.copytree(fitted / "runs/first", fitted / "runs" / name) / "run.json"
        made = record.stat().st_mtime + seconds_later
        write_json(record, read_json(record) | changes)
        os.utime(record, (made, made))

    another("scenario-2", 10, scenario={"of": "first"})
    assert "latest fit" not in user.open(f"{IN}/share").text
    user.press(user.open(f"{IN}/assumptions/edit", name="population_fsw"), "Save", {"value": "200"})
    assert "have changed" in user.open(f"{IN}/share", run="scenario-2").text
    another("fit-3", 20)
    screen = user.open(f"{IN}/share", run="scenario-2")
    assert "Plan 2 is older than the latest fit" in screen.text and "have changed" not in screen.text


def test_after_a_failed_fit_the_one_button_goes_beyond_its_last_attempt(user, fitted):
    assert "no need to fit again" in user.open(f"{IN}/fit").text
    record = fitted / "runs/first/run.json"
    last = {"draws": 8000, "tune": 2000, "target_accept": 0.99}
    write_json(record, read_json(record) | {"converged": False, "sampler": SamplerSettings(**last).model_dump()})
    assert user.open(f"{IN}/fit").form("more carefully")["fields"]["harder"]
    (fit,) = runs_of(Project(fitted))
    assert more_careful_than(fit) == {"draws": 16000, "tune": 4000, "target_accept": 0.995}


def test_a_plan_shows_what_the_library_works_out_and_refuses_what_needs_a_fit(user, fitted, kenya_run):
    screen = user.open(f"{IN}/plan")
    assert " was " not in screen.text.partition("The effect")[2]
    price = next(name for name in screen.form("See the effect")["fields"] if "cost" in name)
    changed = user.press(screen, "See the effect", {price: "50,5"})
    assert " was " in changed.text.partition("The effect")[2]
    assert f"--set {price.removeprefix('set.')}=50.5" in changed.html

    assert user.press(changed, "See the effect", {price: "50%"}).invalid == [price]
    stale = user.press(screen, "See the effect", {price: "60"})
    assert stale.status == 409 and stale.form("See the effect")["fields"][price] == "60"
    assert "set.prevalence_clients" not in changed.form("See the effect")["fields"]
    (fitted / "plan/values.json").write_text('{"prevalence_clients": "0.3"}')
    refused = user.open(f"{IN}/plan")
    assert "fit again" in refused.text and "--" not in refused.text


@pytest.mark.slow
def test_a_country_offers_chosen_products_and_can_be_switched_to_fit_its_official_estimates(tmp_path):
    folder = calibrate.init("national-kenya", tmp_path / "kenya")
    study = calibrate.load_study(folder)
    (file := tmp_path / "offers.csv").write_bytes(offers_of(folder, ["lenacapavir"]))
    usual = read_offers(None, study, []).lines
    assert read_offers(file, study, []).lines == [line for line in usual if line.product == "lenacapavir"] != []
    file.write_bytes(offers_of(folder, ["oral"], 0.6))
    assert set(read_offers(file, study, []).most_coverage) == {0.6}

    edit = set_official(folder, "fitted")
    (folder / edit.name).write_bytes(edit.content)
    assert not edit.replaces
    assert calibrate.load_study(folder).targets == calibrate.load_study(study, official="fitted").targets


def test_no_screen_shows_a_flag_or_a_code_name_and_each_gives_its_command(user, fitted):
    for name in ("data", "review", "assumptions", "fit", "results", "compare", "plan", "share", "manage"):
        screen = user.open(f"{IN}/{name}")
        assert re.findall(r"--[a-z]+|\b[a-z]+_[a-z0-9_]+", screen.text.replace(str(fitted), "")) == [], name
        assert '<p class="code">prepcal ' in screen.html


@pytest.mark.parametrize(
    ("text", "expected"),
    [("500,000", 5e5), ("500.000", 5e5), ("10 000 000", 1e7), ("2,5 million", 2.5e6), ("1.250.000,5", 1250000.5)],
)
def test_an_amount_is_read_as_people_write_it(text, expected):
    assert typed.amount(text, "budget") == expected


@pytest.mark.parametrize("text", ["1,200", "abc", "<5", "1e999"])
def test_a_figure_that_could_be_two_or_is_none_is_refused(text):
    with pytest.raises(Refused):
        typed.figure(text, "value")


def test_every_word_that_is_asked_for_is_in_the_catalogue_and_no_template_has_words_of_its_own():
    words = tomllib.loads(WORDS.read_text(encoding="utf-8"))
    sources = {
        file: file.read_text(encoding="utf-8")
        for file in Path(app.__file__).parent.rglob("*.[ph][yt]*")
        if file.suffix != ".pyc"
    }
    asked = {
        key for text in sources.values() for key in re.findall(r"""(?:say|refusal)\(["'](\w+\.\w+)["'][,) ]""", text)
    }
    known = {f"{topic}.{name}" for topic, entries in words.items() for name in entries}
    assert len(asked) > 200 and {key for key in asked - known if not key.endswith("_")} == set()
    for file, text in sources.items():
        if file.suffix == ".html":
            text = re.sub(r"{% macro (marked|live)\(.*?endmacro %}", "", text, flags=re.S)  # These give attributes.
            bare = re.sub(r"<[^>]*>", "", re.sub(r"\{([%#{]).*?[%#}]\}", "", text, flags=re.S))
            assert set(re.findall(r"[A-Za-z]+", bare)) <= {"prepcal"}, file.name

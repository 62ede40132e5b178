"""Whole journeys in Chromium. Any error in the console, or request that leaves the app, fails them.

With APP_PICTURES set to a folder, the long ones leave a picture of each screen there.
"""

import os
import re
import sys
import zipfile
from pathlib import Path

import httpx
import pandas as pd
import psutil
import pytest
from app_users import browsing, download, files_in, lives, serving, until
from playwright.sync_api import expect

from prepcal import calibrate
from prepcal.calibrate.app import jobs
from prepcal.calibrate.app.projects import Shelf

GUIDE = Path(__file__).parents[3] / "docs/guides/app.md"
CODE = re.compile(r"--[a-z]+|\b[a-z]+_[a-z0-9_]+|\b(?:fsw|agyw)\b|Traceback")


class Analyst:
    """Finds everything by the words on the screen."""

    def __init__(self, page, name=""):
        self.page, self.name, self.pressed, self.faults = page, name, set(), []

    def press(self, words):
        self.pressed.add(words)
        pattern = re.compile(f"^{re.escape(words)}")
        self.page.get_by_role("button", name=pattern).or_(self.page.get_by_role("link", name=pattern)).first.click()

    def go(self, tab):
        self.pressed.add(tab)
        self.page.get_by_role("link", name=tab, exact=True).first.click()

    def fill(self, label, text):
        self.page.get_by_label(label, exact=True).fill(text)

    def sees(self, words):
        expect(self.page.locator("main")).to_contain_text(words)

    def report(self):
        return self.page.frame_locator("iframe").locator("main")

    def looks(self, screen, is_still=True):
        """Note what axe finds, any code on the screen, and anything wider than the window, at both widths."""
        from axe_playwright_python.sync_playwright import Axe

        page = self.page
        page.wait_for_load_state()
        if is_still:
            expect(page.locator("[data-live]")).to_have_count(0)
        found = CODE.findall(re.sub(r"\S*[/\\]\S+", "", page.locator("main").inner_text()))
        for width in (400, 1280):
            page.set_viewport_size({"width": width, "height": 800})
            if page.evaluate("document.documentElement.scrollWidth") > width:
                found.append(f"wider than {width}")
            for each in Axe().run(page, options={"iframes": False, "preload": False}).response["violations"]:
                if each["impact"] in ("serious", "critical"):
                    found.append(f"{each['id']} at {width}: {each['nodes'][0]['html'][:200]}")
            if folder := os.environ.get("APP_PICTURES"):
                height = min(page.evaluate("document.documentElement.scrollHeight"), 2200)
                clip = {"x": 0, "y": 0, "width": width, "height": height}
                page.screenshot(path=f"{folder}/{self.name}-{screen}-{width}.png", full_page=True, clip=clip)
        self.faults += [(screen, each) for each in found]


def test_a_template_is_fitted_by_keyboard_on_loopback_with_no_model_in_the_server(tmp_path):
    record = tmp_path / "modules"
    code = f"import atexit, sys; atexit.register(lambda: print(*sys.modules, file=open({str(record)!r}, 'w')))"
    command = (sys.executable, "-c", f"{code}; from prepcal.calibrate.cli import main; main()")
    with serving(tmp_path / "projects", command) as (server, address), browsing(address) as page:
        connections = psutil.Process(server.pid).net_connections()
        assert {each.laddr.ip for each in connections if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
        assert "token" not in page.url

        def by_keyboard(words):
            page.get_by_text(words, exact=True).first.wait_for()
            for _ in range(40):
                page.keyboard.press("Tab")
                if page.evaluate("document.activeElement.textContent") == words:
                    return page.keyboard.press("Enter")
            raise AssertionError(f"The keyboard does not reach {words}")

        page.get_by_label("Template").select_option("template-bernoulli")
        by_keyboard("Start from this template")
        expect(page.locator("svg.plot")).to_be_visible()
        by_keyboard("Fit")
        page.get_by_text("Settings for modellers").click()
        page.get_by_label("Method").select_option("importance")
        by_keyboard("Fit the model")
        expect(Analyst(page).report()).to_contain_text("passed every check")
        workers = psutil.Process(server.pid).children()
    imported = set(record.read_text().split())
    assert "starlette" in imported and not imported & {"pymc", "pytensor", "numba", "matplotlib", "pandas"}
    assert workers and until(lambda: not any(map(lives, workers)))


@pytest.mark.slow
def test_an_analyst_follows_the_guide_from_a_country_to_a_budget(tmp_path):
    folder = tmp_path / "my projects"
    with serving(folder) as (_, address), browsing(address) as page:
        analyst = Analyst(page, "country")
        analyst.looks("welcome")
        page.get_by_label("Country").select_option(label="Kenya")
        analyst.press("Start with this country")
        analyst.go("Review")
        page.get_by_text(re.compile(r"Its \d+ figures")).first.click()
        analyst.looks("review")
        analyst.press("Leave out")
        analyst.fill("What is the reason?", "Too few were tested")
        analyst.looks("leave-out")
        analyst.press("Leave out")
        analyst.sees("Too few were tested")

        analyst.go("Assumptions")
        analyst.looks("assumptions")
        analyst.pressed.add("Edit")
        page.get_by_role("link", name=re.compile("Edit .*year of ART")).first.click()
        page.get_by_label("I know its value").check()
        analyst.fill("Value", "142,5")
        analyst.fill("Where does the new figure come from?", "Our own costing")
        analyst.looks("edit")
        analyst.press("Save")
        analyst.sees("142.5")

        analyst.go("Fit")
        analyst.looks("fit")
        analyst.press("Fit the model")
        analyst.sees("left.")
        analyst.looks("progress", is_still=False)
        expect(analyst.report()).to_contain_text("passed every check")
        expect(analyst.report()).to_contain_text("Too few were tested")
        run = folder / "kenya/runs/fit-1"
        stored = files_in(run)
        assert calibrate.open_run(run).parameters.set_index("name")["median"]["art_cost"] == 142.5
        analyst.go("Results")
        analyst.looks("results")
        analyst.go("Indicators")
        page.get_by_text("The figures for").click()
        official = pd.read_csv(run / "official.csv").query("measure == 'prevalence' and year == 2024").iloc[0]
        expect(page.get_by_role("row", name=re.compile("^2024"))).to_contain_text(f"{100 * official['official']:.3g} (")
        analyst.looks("indicators")

        analyst.go("Plan")
        analyst.looks("plan")
        analyst.fill("Coverage, row 1", "12,5%")
        page.get_by_label("Service, row 1").select_option("art")
        page.locator('[name="services.0.years"]').fill("2025-2027")
        analyst.fill("Change, row 1", "-10%")
        analyst.press("See the effect")
        expect(page.locator("#effect")).to_contain_text("was ")
        analyst.looks("plan-changed")
        analyst.go("Allocate a budget")
        analyst.fill("Budget a year, in US$", "10 million")
        analyst.press("Allocate the budget")
        expect(analyst.report()).to_be_visible()
        cash = pd.read_csv(folder / "kenya/runs/allocation-2/allocation.csv").groupby("year")["cash"].sum()
        assert 5e6 < cash.max() <= 1e7
        analyst.looks("budget")

        analyst.go("Share")
        analyst.press("Prepare the files")
        assert zipfile.is_zipfile(download(page, "Download: Brief, in Word", tmp_path))
        analyst.pressed.add("Download the project")
        assert "kenya/study.toml" in zipfile.ZipFile(download(page, "Download the project", tmp_path)).namelist()
        analyst.looks("share")

        analyst.go("Results")
        analyst.press("Add a survey")
        analyst.looks("data")
        (survey := tmp_path / "Made-up survey 2025.csv").write_text(
            "Country;Year;Sex;Age;HIV prevalence (%);Lower;Upper\n"
            "Kenya;2025;Female;15-49;4,2;3,6;4,9\nKenya;2025;Male;15-49;2,0;1,6;2,5\nUganda;2025;Male;15-49;3,5;3;4\n"
        )
        page.get_by_label("Drop a file here").set_input_files(survey)
        analyst.sees("This would add 2 rows")
        analyst.looks("reading")
        analyst.press("Add, and show before and after")
        expect(analyst.report()).to_contain_text("What the new data changed")
        analyst.looks("update")
        expect(page.locator("#changed")).to_be_empty()
        analyst.go("Compare")
        analyst.fill("Samples", "2000")
        analyst.press("Filter and compare")
        analyst.sees("LHS filtering found nothing")
        analyst.looks("lhs")
    assert files_in(run) == stored and analyst.faults == []
    in_bold = re.findall(r"\*\*(.+?)\*\*", " ".join(GUIDE.read_text(encoding="utf-8").split()))
    assert set(in_bold) <= analyst.pressed


@pytest.mark.slow
def test_a_modeller_recalibrates_compares_with_lhs_and_hands_the_project_on(tmp_path):
    own = calibrate.init("template-difference", tmp_path / "My model")
    with zipfile.ZipFile(sent := tmp_path / "My model.zip", "w") as archive:
        for file in own.iterdir():
            archive.write(file, file.name)
    with serving(tmp_path / "here") as (_, address), browsing(address) as page:
        modeller = Analyst(page, "own")
        page.get_by_label("Project (.zip)").set_input_files(sent)
        modeller.press("Open this project")
        modeller.looks("agree")
        modeller.press("I trust it")
        modeller.looks("review")
        modeller.go("Results")
        modeller.looks("no-results")
        modeller.press("Fit the model")
        expect(modeller.report()).to_contain_text("passed every check")

        modeller.go("Data")
        (survey := tmp_path / "survey.csv").write_text("Round,A,B,C\n2023,17,14,2O\n2024,16,13,19\n")
        page.get_by_label("Drop a file here").set_input_files(survey)
        modeller.sees("cannot be added yet")
        modeller.looks("puzzle")
        measure, group = next((each.query.measure, each.query.group) for each in calibrate.load_study(own).targets)
        roles = {"role.1": "year", "role.2": "estimate", "role.3": "low", "role.4": "high"}
        for name, value in (roles | {"unit": "percent", "measure": measure, "group": group}).items():
            with page.expect_navigation():
                page.locator(f'[name="{name}"]').select_option(value)
        expect(page.locator(".faulty").filter(has_text="2O").last).to_be_visible()
        modeller.looks("fault")
        page.get_by_label("Years", exact=True).select_option("2024")
        modeller.press("Add this row")
        modeller.sees("The rows were added")
        modeller.go("Results")
        modeller.sees("The inputs have changed")
        modeller.looks("results")
        modeller.press("Fit again")
        modeller.sees("Fit 2")
        modeller.go("Compare")
        modeller.looks("compare")
        modeller.press("Compare them")
        expect(modeller.report()).to_contain_text("fit-2")
        modeller.go("Compare")
        modeller.press("Filter and compare")
        expect(modeller.report()).to_contain_text("lhs-3")
        modeller.looks("lhs")
        modeller.go("Plan")
        page.get_by_label(re.compile("PrEP")).first.fill("0,3")
        modeller.press("See the effect")
        expect(page.locator("#effect")).to_contain_text("was ")
        modeller.looks("plan")
        modeller.press("Keep it")
        expect(modeller.report()).to_contain_text("What this scenario changed")
        modeller.go("Share")
        handed = download(page, "Download the project", tmp_path)
        modeller.go("Projects")
        modeller.looks("projects")
        modeller.press("Rename, copy or delete")
        modeller.looks("manage")
    with serving(tmp_path / "there") as (_, address), browsing(address) as page:
        colleague = Analyst(page)
        page.get_by_label("Project (.zip)").set_input_files(handed)
        colleague.press("Open this project")
        colleague.press("Only look at its results")
        colleague.sees("Fit 2")
        expect(colleague.report()).to_contain_text("passed every check")
    assert modeller.faults == []


@pytest.mark.slow
def test_a_job_outlives_its_server_and_one_that_was_killed_gives_the_same_run(tmp_path):
    shelf = Shelf(tmp_path / "projects")
    folders = [calibrate.init("template-bernoulli", shelf.path / name) for name in ("spared", "killed")]
    with serving(shelf.path) as (server, address), httpx.Client(trust_env=False, timeout=60) as client:
        client.get(address)
        for folder in folders:
            client.post(f"{address.partition('?')[0]}projects/{folder.name}/fit")
        server.kill()
    spared, killed = jobs.queue(shelf)
    until(lambda: killed.progress.get("phase", "start") != "start")
    jobs.end_tree(killed.process)
    until(lambda: jobs.job_of(spared.project).state == "done")
    assert jobs.job_of(killed.project).is_active
    with serving(shelf.path):
        until(lambda: jobs.job_of(killed.project).state == "done")
    first, second = (calibrate.open_run(folder / "runs/fit-1") for folder in folders)
    pd.testing.assert_frame_equal(first.parameters, second.parameters)

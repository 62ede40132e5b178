"""Reports in headless Chromium: offline, quiet, and with nothing clipped at any width or on paper."""

import re

import pytest
from app_users import OFFLINE, installed_chromium
from synthetic_runs import Page, code_names, failed, synthetic_record, updated, with_info

from prepcal import calibrate
from prepcal.diagnostics.pages.run_page import render_report
from prepcal.diagnostics.pages.run_page.brief import render_brief
from prepcal.diagnostics.pages.run_page.view import RunView

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::prepcal.diagnostics.pages.run_page.ReportWarning")]

PRINTED_WIDTH = 688  # A4, less the margins.

LAYOUT_FAULTS = """() => {
  document.querySelectorAll("details").forEach(folded => folded.open = true);
  const faults = [], page = document.documentElement;
  if (page.scrollWidth > page.clientWidth) faults.push(`the page is ${page.scrollWidth} wide`);
  for (const plot of document.querySelectorAll("svg.plot")) {
    const frame = plot.getBoundingClientRect();
    const labels = [...plot.querySelectorAll("text")].map(text => [text.textContent, text.getBoundingClientRect()]);
    labels.forEach(([text, box], position) => {
      if (box.left < frame.left - 1 || box.right > frame.right + 1 || box.top < frame.top - 2
          || box.bottom > frame.bottom + 2) faults.push(`clipped: ${text}`);
      if (box.height < 8) faults.push(`too small: ${text}`);
      for (const [other, beside] of labels.slice(0, position)) {
        const across = Math.min(box.right, beside.right) - Math.max(box.left, beside.left);
        const down = Math.min(box.bottom, beside.bottom) - Math.max(box.top, beside.top);
        if (across > 0 && down > box.height / 4) faults.push(`overlap: ${text} and ${other}`);
      }
    });
  }
  for (const cell of document.querySelectorAll("tbody td, tbody th, .ends"))
    if (cell.scrollWidth > cell.clientWidth + 1) faults.push(`spills: ${cell.textContent}`);
  return faults;
}"""


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=installed_chromium(), args=OFFLINE)


def faults_of(browser, file):
    page, faults = browser.new_page(), []
    page.on("console", lambda message: faults.append(f"console: {message.text}"))
    page.on("pageerror", lambda error: faults.append(f"error: {error}"))
    page.on("request", lambda request: request.url == file.as_uri() or faults.append(f"request: {request.url}"))
    page.goto(file.as_uri())
    for media, width in (("screen", 1280), ("screen", 830), ("screen", 360), ("print", PRINTED_WIDTH)):
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 800})
        faults += [f"{media} {width}: {fault}" for fault in page.evaluate(LAYOUT_FAULTS)]
    assert page.pdf(format="A4").startswith(b"%PDF")
    page.close()
    return faults


def pages_of(browser, file):
    page = browser.new_page()
    page.goto(file.as_uri())
    return max(len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) for paper in ("A4", "Letter"))


@pytest.mark.parametrize(
    "study", ["scaleup-kenya", "hillbrow", "sexwork", "population-nyanza", "bangalore", "national-eswatini"]
)
def test_each_models_report_and_brief_are_offline_quiet_legible_and_in_words(browser, study, tmp_path):
    # Short chains give the same layout as long ones. A failed run's brief is empty, so this one is taken as passed.
    short = {"draws": 60, "tune": 40, "chains": 2, "target_accept": 0.8, "rounds": 1}
    run = calibrate.fit(study, tmp_path / "run", method="nuts", **short)
    report, brief = run.path / "report.html", tmp_path / "brief.html"
    brief.write_text(render_brief(RunView(with_info(run, converged=True))), encoding="utf-8")
    assert report.stat().st_size < 5e6 and pages_of(browser, brief) == 1 < pages_of(browser, report)
    for file in (report, brief):
        assert faults_of(browser, file) == []
        assert code_names(Page(file.read_text(encoding="utf-8").partition('id="reviewer"')[0]).text, run) == set()


def test_the_pages_of_a_scenario_and_of_the_next_survey_are_legible(browser, kenya_run, tmp_path):
    changed = calibrate.scenario(kenya_run, tmp_path / "scenario", set={"prep_unit_cost_fsw": 100})
    calibrate.next_survey(kenya_run, tmp_path / "surveys", budget=2e7)
    assert faults_of(browser, changed.path / "report.html") == []
    assert faults_of(browser, tmp_path / "surveys/surveys.html") == []


def test_long_names_and_markup_break_neither_the_layout_nor_the_silence(browser, tmp_path):
    text = " <img src=missing.png onerror=console.error(1)> and_a_very_long_name_with_no_space_in_it_at_all"
    file = tmp_path / "report.html"
    file.write_text(render_report(failed(updated(synthetic_record(text=text), text))), encoding="utf-8")
    assert faults_of(browser, file) == []
    wordy = with_info(updated(synthetic_record(text=text), text), caveats=["Words. " * 100] * 9, question="Why? " * 99)
    file.write_text(render_brief(RunView(wordy)), encoding="utf-8")
    assert faults_of(browser, file) == [] and pages_of(browser, file) == 1


def test_the_checks_notice_a_request_an_error_and_a_clipped_label(browser, tmp_path):
    file = tmp_path / "faulty.html"
    labels = '<text x="90" y="20">clipped</text><text x="90" y="20">twice</text>'
    file.write_text(f'<img src="missing.png"><svg class="plot" width="100" height="50">{labels}</svg>')
    faults = " ".join(faults_of(browser, file))
    assert all(kind in faults for kind in ("request:", "console:", "clipped:", "overlap:"))

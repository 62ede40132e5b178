"""The one-page brief. The browser's tests hold it to one page."""

import io
from dataclasses import replace

import docx
import numpy as np
import pytest
import xarray as xr
from synthetic_runs import Page, code_names, failed, result, synthetic_record, updated, with_info

from prepcal import calibrate
from prepcal.core.notices import warning
from prepcal.core.words import brief_estimate
from prepcal.diagnostics.pages.run_page.brief import brief_files, render_brief
from prepcal.diagnostics.pages.run_page.view import RunView
from prepcal.diagnostics.stored.meanings import as_attributes
from prepcal.diagnostics.stored.summary import outcomes_table

pytestmark = pytest.mark.filterwarnings("error::prepcal.diagnostics.pages.run_page.ReportWarning")


def brief(record):
    return Page(render_brief(RunView(record)))


def test_it_has_the_question_the_answer_with_its_interval_and_one_figure(kenya_run, tmp_path):
    run = calibrate.scenario(kenya_run, tmp_path / "run", set={"prep_unit_cost_fsw": 100})
    page = brief(run)
    first = run.outcomes.iloc[0]
    middle, interval = brief_estimate(*first[["median", "low", "high", "unit"]], run.info["ess_min"])
    assert run.info["question"] in page.text and f"{middle} ({interval})" in page.text
    assert " to 100. " in page.text and code_names(page.text, run) == set()
    assert "Best expected value for money" in page.text
    assert sum(attributes.get("class") == "plot" for _, attributes in page.tags) == 1


def test_after_an_update_it_says_what_changed():
    text = brief(updated(synthetic_record())).text
    assert "is in conflict" in text and "about 35% of its earlier interval" in text and "conflicts with the old" in text
    assert "first fit" in brief(synthetic_record()).text


def test_a_failed_runs_brief_says_so_and_gives_no_result():
    record = failed(synthetic_record())
    text = brief(record).text
    assert "NOT TRUSTED" in text and record.info["failures"][0] in text
    assert "Cases averted" not in text and "Cases averted" in brief(synthetic_record()).text


def test_caveats_that_do_not_fit_are_counted_and_the_first_is_kept():
    text = brief(with_info(synthetic_record(), caveats=[f"Caveat {at}. {'Words. ' * 20}" for at in range(40)])).text
    assert "Caveat 0." in text and "Caveat 39." not in text and "more caveats" in text


def test_no_warning_is_left_out_or_cut_however_many_there_are():
    doubts = [warning("general.text", text=f"Doubt {at}. {'Words. ' * 60}End {at}.") for at in range(20)]
    record = updated(synthetic_record())
    record = replace(record, info=record.record.changed(notes=doubts).to_json())
    for text in (brief(record).text, " ".join(word_text(record)[0])):
        assert all(str(each) in text for each in doubts) and "conflicts with the old" in text


def test_each_programme_that_is_named_is_described_in_full():
    names = [f"Plan {at:02}" for at in range(30)]
    meanings = {name: f"{'pills for some people; ' * 12}until {2030 + at}" for at, name in enumerate(names)}
    effect = np.random.default_rng(1).normal(1, 0.01, (4, 250, 1)) * np.arange(1, 31)
    record = synthetic_record()
    draws = record.draws.drop_nodes(["outcomes", "decisions"])
    attributes = {"headline": True, "chance": 0} | as_attributes(meanings, [])
    draws["outcomes/averted"] = result("averted", effect, {"programme": names}, **attributes)
    decision = result("funded", effect, {"programme": names}, exclusive=1)
    decision["cost"] = xr.full_like(decision["funded"], 100).assign_attrs(unit="USD")
    decision["capacity"] = xr.full_like(decision["funded"], 1)
    draws["decisions/funded"] = decision
    text = brief(replace(record, draws=draws, outcomes=outcomes_table(draws))).text
    named = [name for name in names if name in text]
    # The advice names the last, for which the table has no room.
    assert {names[0], names[-1]} < set(named) < set(names) and "more main results" in text
    assert all(meanings[name] in text.lower() for name in named)


def test_a_model_with_no_main_result_gives_its_parameters():
    record = synthetic_record()
    bare = replace(record, draws=record.draws.drop_nodes(["outcomes", "decisions", "trajectories"]))
    assert "names no main result" in brief(bare).text and "level" in brief(bare).text


def test_a_users_markup_stays_text():
    page = brief(updated(synthetic_record(text="<script>"), "<script>"))
    assert "<script>" in page.text and "script" not in {tag for tag, _ in page.tags}


def word_text(record):
    document = docx.Document(io.BytesIO(brief_files(RunView(record))["docx"]))
    cells = [cell for table in document.tables for row in table.rows for cell in row.cells]
    return [each.text for each in [*document.paragraphs, *cells] if each.text], len(document.inline_shapes)


def test_the_word_document_has_the_pages_words_as_text_and_its_figure():
    record = updated(synthetic_record(text="<script> & \x0b"), "<script>")
    paragraphs, pictures = word_text(record)
    page = " ".join(brief(record).text.replace("\x0b", " ").split())
    assert pictures == 1 and any("Cases averted" in each for each in paragraphs)
    assert [each for each in paragraphs if " ".join(each.split()) not in page] == []


def test_a_failed_runs_word_document_gives_no_result():
    paragraphs, pictures = word_text(failed(synthetic_record()))
    assert "NOT TRUSTED" in " ".join(paragraphs) and "Cases averted" not in " ".join(paragraphs) and not pictures

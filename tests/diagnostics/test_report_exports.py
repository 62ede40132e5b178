"""`report` as a user calls it: the exports, the budget, hostile text and damaged folders."""

import io
import re
import subprocess
import sys
import zipfile
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from synthetic_runs import Page, failed, saved, synthetic_record, updated

from prepcal.calibrate import InputError, report
from prepcal.diagnostics.render.blocks import Table
from prepcal.diagnostics.render.workbook import workbook
from prepcal.diagnostics.text.files import UNTRUSTED

pytestmark = pytest.mark.filterwarnings("error::prepcal.diagnostics.pages.run_page.ReportWarning")

MARKUP = ' <script>alert(1)<script> "onload="x $\\frac{$ &amp; {{7*7}} 北京'


def sheets_of(file):
    return pd.read_excel(file, sheet_name=None, header=3, engine="calamine")


@pytest.fixture(scope="module")
def record():
    return synthetic_record()


@pytest.fixture(scope="module")
def exported(record, tmp_path_factory):
    folder = saved(record, tmp_path_factory.mktemp("run"))
    command = [sys.executable, "-m", "prepcal.calibrate", "report", folder, "--budget", "7000"]
    done = subprocess.run([*command, "--willingness-to-pay", "1000"], capture_output=True, text=True, check=True)
    return folder, done.stdout


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """A failed, updated run with markup in all that a user writes."""
    record = failed(updated(synthetic_record(text=MARKUP), MARKUP))
    return report(saved(record, tmp_path_factory.mktemp("hostile"))).parent


def test_every_drawing_on_the_page_is_exported_as_svg_and_png(exported):
    folder, _ = exported
    blocks = re.split(r'data-name="', (folder / "report.html").read_text(encoding="utf-8"))[1:]
    drawn = {block.split('"')[0] for block in blocks if 'role="img"' in block}
    assert len(drawn) > 10 and (folder / "exports/brief.html").is_file()
    for suffix in ("svg", "png"):
        assert {file.stem for file in folder.glob(f"exports/*.{suffix}")} == drawn
    for name in drawn:
        assert np.ptp(np.asarray(Image.open(folder / f"exports/{name}.png").convert("L"))) > 200
        assert "NOT TRUSTED" not in "".join(ElementTree.parse(folder / f"exports/{name}.svg").getroot().itertext())


def test_the_workbook_holds_every_table_with_unrounded_numbers(record, exported):
    folder, _ = exported
    sheets = sheets_of(folder / "exports/tables.xlsx")
    tags = Page((folder / "report.html").read_text(encoding="utf-8")).tags
    assert {attrs["data-name"] for tag, attrs in tags if tag == "div" and attrs.get("data-name")} <= set(sheets)
    assert set(sheets["contents"]["sheet"]) == set(sheets) - {"contents"}
    assert sheets["outcomes"]["median"].to_numpy() == pytest.approx(record.outcomes["median"], 1e-12, nan_ok=True)


def test_the_budget_and_the_value_of_information_reach_the_terminal_the_page_and_the_workbook(exported):
    # The town averts a uniform 0 to 1 for 100, the village 0.4, and each has room for 50.
    folder, printed = exported
    split = "Best split of US$7,000: Town, 5,000; The village, 2,000."
    assert split in printed
    assert split in Page((folder / "report.html").read_text(encoding="utf-8")).text
    sheets = sheets_of(folder / "exports/tables.xlsx")
    assert sheets["budget_clinics"]["spend"].tolist() == pytest.approx([5000, 2000, 7000])
    assert sheets["options_clinics"]["chance_of_best_value"].tolist() == pytest.approx([0.6, 0.4], abs=0.05)
    # 100,000 fills both. Knowing the share spares 50 units their mean loss of 5, where it is below 0.1.
    information = sheets["information_clinics"].head(2)
    assert information["quantity"].tolist() == ["(all)", "share"]
    assert information["value"].tolist() == pytest.approx([250, 250], rel=0.3)


def test_costs_and_effects_are_exported_with_a_row_a_draw_and_a_column_an_option(record, exported):
    effect, cost, parameters = (
        pd.read_csv(exported[0] / f"exports/clinics_{name}.csv") for name in ("effect", "cost", "parameters")
    )
    assert list(effect) == list(cost) == ["(none)", "town", "village"]
    assert cost.drop_duplicates().to_numpy().tolist() == [[0, 100, 100]]
    assert effect["town"].tolist() == parameters["share"].tolist()
    assert effect["town"].to_numpy() == pytest.approx(record.draws["posterior"]["share"].values.ravel())


def test_markup_stays_text_in_the_page(hostile):
    page = Page((hostile / "report.html").read_text(encoding="utf-8"))
    assert page.text.count(MARKUP) > 50
    assert not [tag for tag, attrs in page.tags if tag == "script" or any(key.startswith("on") for key in attrs)]


def test_markup_stays_text_in_each_figure_and_a_failed_run_is_marked_in_each(hostile):
    figures = list(hostile.glob("exports/*.svg"))
    assert len(figures) > 10
    for file in figures:
        root = ElementTree.parse(file).getroot()
        drawn = " ".join(element.text or "" for element in root.iter("{http://www.w3.org/2000/svg}text"))
        assert "<script>alert(1)<script>" in drawn
        assert UNTRUSTED in drawn
        assert not [element for element in root.iter() if "script" in element.tag or "onload" in element.attrib]
        assert UNTRUSTED in Image.open(file.with_suffix(".png")).info["Title"]


def test_a_failed_run_is_marked_atop_each_sheet_and_on_each_row(hostile):
    file = hostile / "exports/tables.xlsx"
    assert all((sheet["warning"] == UNTRUSTED).all() for sheet in sheets_of(file).values())
    whole = pd.read_excel(file, sheet_name=None, header=None, engine="calamine")
    assert all(sheet.iloc[0, 0].startswith(UNTRUSTED) for sheet in whole.values())


def test_no_formula_link_or_markup_comes_alive_in_the_workbook():
    texts = ["=1+1", "{=SUM(A1)}", "https://example.org", "@x", "<r><t>a</t></r>", "bell\x07"]
    table = Table("a" * 40, "=2+2", [], pd.DataFrame({"=3+3": texts}))
    content = workbook([table, table], "=4+4", trusted=True)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        xml = "".join(archive.read(name).decode() for name in archive.namelist() if name.startswith("xl/"))
    assert not re.search("<f[ >]|<hyperlink|<r>", xml)
    _, first, second = sheets_of(io.BytesIO(content)).values()
    assert [text.strip() for text in first["=3+3"]] == [*texts[:-1], "bell"]
    assert second.equals(first)


@pytest.mark.parametrize("budget", [0, -5, float("nan"), float("inf"), "a lot"])
def test_a_budget_that_is_no_amount_is_refused_before_anything_is_written(record, tmp_path, budget):
    with pytest.raises(InputError) as refusal:
        report(saved(record, tmp_path), budget=budget)
    (notice,) = refusal.value.notices
    assert (notice.code, notice.figures["name"]) == ("reporting.not_an_amount", "budget")
    assert not (tmp_path / "report.html").exists()


def test_a_budget_needs_a_model_with_options(record, tmp_path):
    with pytest.raises(InputError, match="synthetic declares none"):
        report(saved(replace(record, draws=record.draws.drop_nodes("decisions")), tmp_path), budget=100)


@pytest.mark.parametrize("name", ["posterior.nc", "run.json", "targets.csv", "parameters.csv", "outcomes.csv"])
def test_a_file_cut_short_is_named(record, tmp_path, name):
    file = saved(record, tmp_path) / name
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 3])
    with pytest.raises(InputError, match=name):
        report(tmp_path)


def test_a_lost_column_or_group_is_named(record, tmp_path):
    damaged = replace(
        record, targets=record.targets.drop(columns="source"), draws=record.draws.drop_nodes("observed_data")
    )
    with pytest.raises(InputError, match=r"(?s)targets\.csv.*source.*posterior\.nc.*observed_data"):
        report(saved(damaged, tmp_path))

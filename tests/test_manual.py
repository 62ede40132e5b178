"""The manual runs as it is written, and is installed with the code."""

import re
import shlex
import sys
from pathlib import Path

import pytest
from following import Reader
from installing import installed
from typer.main import get_command

from prepcal import calibrate
from prepcal.calibrate.cli.commands import JOBS, app

ROOT = Path(__file__).parents[1]
FIRST = ROOT / "docs/guides/getting-started.md"


@pytest.mark.slow
def test_the_readme_and_the_guides_run_as_written_from_a_wheel_in_an_empty_folder(tmp_path):
    (folder := tmp_path / "my work").mkdir()
    reader = Reader(installed(tmp_path), folder)
    for page in dict.fromkeys([FIRST, ROOT / "README.md", *sorted(FIRST.parent.glob("*.md"))]):
        reader.follow(page)
    assert (folder / "runs/after/exports/brief.html").exists()


def test_following_a_page_notices_a_failing_command_and_output_that_is_not_printed(tmp_path):
    reader, page = Reader(Path(sys.executable).parent, tmp_path), tmp_path / "page.md"
    for text in ("```sh\npython -c 'exit(2)'\n```", "```sh\npython -c 'print(1, \"up\")'\n```\n```text\n1 down\n```"):
        page.write_text(text)
        with pytest.raises(AssertionError):
            reader.follow(page)


@pytest.mark.parametrize("example", [example for examples in JOBS.values() for example in examples])
def test_help_gives_an_example_that_its_command_takes(example, prepcal, monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")
    name, *arguments = shlex.split(example)
    get_command(app).commands[name].make_context(name, arguments)
    assert f"prepcal {example}" in prepcal("--help").out and f"prepcal {example}" in prepcal(name, "--help").out


def test_every_page_that_a_message_points_to_is_shown(prepcal):
    sources = [file for folder in ("calibrate", "core", "diagnostics") for file in (ROOT / folder).rglob("*.*")]
    texts = (file.read_text(encoding="utf-8") for file in sources if file.suffix in (".py", ".html", ".toml"))
    pattern = r"(?:prepcal manual |command\('manual', ')([a-z][\w-]+)"
    pages = {page for text in texts for page in re.findall(pattern, text)}
    assert {"troubleshooting", "glossary"} <= pages
    assert all(prepcal("manual", page).out.startswith("# ") for page in pages)
    unknown = prepcal("manual", "glosary")
    assert unknown.code == 2 and "glossary" in unknown.err


def test_the_manual_can_be_copied_again_but_never_over_a_users_edit(tmp_path):
    for _ in range(2):
        assert calibrate.manual(out=tmp_path) == tmp_path / "index.md"
    (edited := tmp_path / "files/programmes.csv").write_text("mine")
    with pytest.raises(calibrate.InputError, match=r"programmes\.csv"):
        calibrate.manual(out=tmp_path)
    assert edited.read_text() == "mine"


def test_the_readme_and_the_changelog_link_only_to_files_that_exist():
    for name in ("README.md", "CHANGELOG.md", "CONTRIBUTING.md"):
        links = re.findall(r"\]\((?!https)([^)#]+)", (ROOT / name).read_text(encoding="utf-8"))
        assert links and [link for link in links if not (ROOT / link).exists()] == []

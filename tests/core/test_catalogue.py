"""Holds the catalogue against every notice in the source, since a template is not seen by the type checker."""

import ast
import re
import tomllib
from functools import cache
from pathlib import Path

from prepcal.core.wording import CATALOGUE, figures_needed

ROOT = Path(__file__).parents[2]
FOLDERS = ("calibrate", "core", "diagnostics", "models", "priors")
MAKERS = ("fault", "failure", "warning", "note")
ENTRIES = {
    f"{file.stem}.{key}": template
    for file in CATALOGUE.glob("*.toml")
    for key, template in tomllib.loads(file.read_text(encoding="utf-8")).items()
}


@cache
def source_nodes():
    files = [file for folder in FOLDERS for file in (ROOT / folder).rglob("*.py")]
    return [(file, node) for file in files for node in ast.walk(ast.parse(file.read_bytes()))]


def notices_made():
    """Each call that names its code outright, with the figures that it gives."""
    for file, node in source_nodes():
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) in MAKERS and node.args:
            code = getattr(node.args[0], "value", None)
            if isinstance(code, str):
                yield f"{file}:{node.lineno}", code, {each.arg for each in node.keywords}


def test_every_notice_is_in_the_catalogue_and_gives_the_figures_that_its_template_needs():
    made = list(notices_made())
    assert made
    assert [(where, code) for where, code, _ in made if code not in ENTRIES] == []
    lacking = {where: figures_needed(code) - given for where, code, given in made if None not in given}
    assert {where: figures for where, figures in lacking.items() if figures} == {}


def test_every_entry_is_a_template_that_the_source_uses():
    texts = {node.value for _, node in source_nodes() if isinstance(node, ast.Constant)}
    assert ENTRIES.keys() - texts == set()
    for code in ENTRIES:
        assert all(figure.isidentifier() for figure in figures_needed(code))


def test_no_entry_writes_a_flag():
    assert [code for code, template in ENTRIES.items() if re.search(r"--[a-z]", template)] == []

"""A remedy that the terminal prints must be one that it takes."""

import inspect
import shlex
import tomllib
from dataclasses import fields

import pytest
from jinja2 import Environment, nodes
from typer.main import get_command

from prepcal import calibrate
from prepcal.calibrate.cli import app
from prepcal.calibrate.cli.spelling import Flags
from prepcal.core.wording import CATALOGUE

COMMANDS = get_command(app).commands
FLAGS = {name: {flag for each in command.params for flag in each.opts} for name, command in COMMANDS.items()}
# Python has no use for these.
TERMINAL_ONLY = {"explain", "port"}
VERBS = {name: name.replace("-", "_").replace("list", "list_studies") for name in COMMANDS if name != "app"}


def calls_of(function):
    """Each call in the catalogue that names its option or verb outright."""
    for file in CATALOGUE.glob("*.toml"):
        for key, template in tomllib.loads(file.read_text(encoding="utf-8")).items():
            for call in Environment().parse(template).find_all(nodes.Call):
                if getattr(call.node, "name", None) == function and isinstance(call.args[0], nodes.Const):
                    yield f"{file.stem}.{key}", call.args[0].value, call


def arguments_of(verb):
    names = set(inspect.signature(getattr(calibrate, verb)).parameters)
    return names | {field.name for field in fields(calibrate.Selection)} if "select" in names else names


def flag_of(name):
    return Flags().option(name, {"place": "x"} if name == "select" else None).split()[0]


def test_every_option_in_the_catalogue_is_a_flag_and_an_argument():
    real = {name for verb in VERBS.values() for name in arguments_of(verb)} | TERMINAL_ONLY
    flags = set().union(*FLAGS.values())
    calls = list(calls_of("option"))
    assert calls
    assert [(code, name) for code, name, _ in calls if name not in real or flag_of(name) not in flags] == []


def test_every_command_in_the_catalogue_is_a_verb_that_takes_those_arguments():
    calls = list(calls_of("command"))
    assert calls
    for code, verb, call in calls:
        _, name = Flags().command(verb).split()
        assert name in COMMANDS and verb in (*calibrate.__all__, "app"), code
        positional = [each for each in COMMANDS[name].params if each.param_type_name == "argument"]
        assert len(call.args) - 1 <= len(positional), code
        for keyword in call.kwargs:
            assert keyword.key in arguments_of(verb) | TERMINAL_ONLY and flag_of(keyword.key) in FLAGS[name], code


def test_every_keyword_of_every_verb_is_spelt_as_a_flag_of_its_command():
    for name, verb in VERBS.items():
        positional = {each.name for each in COMMANDS[name].params if each.param_type_name == "argument"}
        keywords = arguments_of(verb) - positional
        assert {flag_of(keyword) for keyword in keywords} <= FLAGS[name], name


@pytest.mark.parametrize(
    ("name", "value", "typed"),
    [
        ("from_year", 2017, "--from 2017"),
        ("progress", False, "--quiet"),
        ("force", False, "no --force"),
        ("select", {"place": "Homa Bay", "sample_size": 200}, '--place "Homa Bay" --sample-size 200'),
    ],
)
def test_a_flag_whose_name_is_not_the_arguments(name, value, typed):
    assert Flags().option(name, value) == typed


def test_a_whole_command_parses_back_to_what_was_meant():
    options = {"from_year": 2017, "out": "a b", "select": {"place": "Homa Bay"}, "progress": False, "force": False}
    _, name, *words = shlex.split(Flags().command("backtest", "my study", **options))
    given = COMMANDS[name].make_context(name, words).params
    meant = {"study": "my study", "from_year": "2017", "place": "Homa Bay", "quiet": True, "force": False}
    assert {key: given[key] for key in meant} == meant and str(given["out"]) == "a b"
    assert Flags().command("compare", ["a", "b"], out="c") == "prepcal compare a b --out c"
    assert Flags().command("list_studies", progress=True) == "prepcal list"

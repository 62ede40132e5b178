"""Every public name says what it is and what it takes, and every verb has an example that runs."""

import doctest
import inspect
import shutil
from importlib import import_module

import pytest
from release.surface import MODULES

from prepcal import calibrate

PUBLIC = {
    f"{name}.{member}": getattr(module, member)
    for name in MODULES
    for module in [import_module(f"prepcal.{name}")]
    for member in module.__all__
}
DEFINED = {name: item for name, item in PUBLIC.items() if inspect.isclass(item) or inspect.isfunction(item)}
VERBS = [name for name in calibrate.__all__ if inspect.isfunction(getattr(calibrate, name))]


@pytest.mark.parametrize("name", DEFINED)
def test_a_public_name_has_a_docstring_with_its_arguments_and_its_result(name):
    item = DEFINED[name]
    assert item.__doc__ and not item.__doc__.startswith(f"{item.__name__}(")  # A dataclass makes one up.
    if inspect.isfunction(item):
        assert [each for each in inspect.signature(item).parameters if f"{each}:" not in item.__doc__] == []
        assert "Returns:" in item.__doc__


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    return calibrate.fit("template-bernoulli", tmp_path_factory.mktemp("examples") / "run").path


@pytest.mark.parametrize("name", [*VERBS, "Observer"])
def test_a_verbs_example_runs_as_written(name, fitted, tmp_path, monkeypatch):
    shutil.copytree(fitted, tmp_path / "run")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(
        getattr(calibrate, name).__doc__, {"calibrate": calibrate}, name, "", 0
    )
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert attempted and not failed

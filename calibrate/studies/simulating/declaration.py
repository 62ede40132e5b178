"""Checks what a `Simulator` declares, and gives its study the settings that suit one. Nothing is run."""

from collections.abc import Iterator, Mapping
from numbers import Real
from os import PathLike

from ....core.errors import InputError
from ....models import Model, Simulator
from ....models.vectors import entries_of
from ..model_files import ModelFiles
from ..settings import Settings, changed
from .exchange import SEED
from .scripts import keep_scripts

# Half the usual draws still pass the gate, for half the runs.
_SAMPLER = {"method": "smc", "draws": 500}


def prepared(model: Model, files: Mapping[str, bytes], settings: Settings) -> Settings:
    """The settings, with a simulator's defaults. A command's scripts join the `files`."""
    if not isinstance(model, Simulator):
        return settings
    if faults := list(_faults(model)):
        raise InputError(*faults)
    if own := own_files(files):
        keep_scripts(model, own)
    defaults = {name: value for name, value in _SAMPLER.items() if name not in settings.sampler.model_fields_set}
    return changed(settings, sampler=changed(settings.sampler, **defaults))


def own_files(files: Mapping[str, bytes]) -> ModelFiles | None:
    """None for a model that is installed, and has no folder."""
    return next((part for part in getattr(files, "maps", [files]) if isinstance(part, ModelFiles)), None)


def _faults(model: Simulator) -> Iterator[str]:
    if (type(model).simulate is not Simulator.simulate) == bool(model.command):
        has = "both" if model.command else "neither"
        yield f"a Simulator needs either simulate(self, p, queries, rng) or a command, and this has {has}."
    for name, example in (("command", '["Rscript", "model.R"]'), ("files", '["data/*.csv"]')):
        given = getattr(model, name)
        if not isinstance(given, list | tuple) or not all(isinstance(part, str | PathLike) for part in given):
            yield f"the model's {name} is {given!r}, but must be a list of texts, such as {example}. No shell reads it."
    if not isinstance(model.time_limit, Real) or not model.time_limit > 0:
        yield f"the model's time_limit is {model.time_limit!r}, but must be a number of seconds, above 0."
    if model.step is not None and (model.command or not isinstance(model.step, Real)):
        yield (
            "`step` is a solver's step, a number that a fit halves to check it, and a command is not told of it. "
            "Give this one another name."
        )
    if model.command and SEED in entries_of(model.parameters):
        yield f"a command gets each draw's seed in the column {SEED}, so no parameter can have that name. Rename it."

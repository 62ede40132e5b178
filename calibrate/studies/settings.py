"""`study.toml`: finding it, its settings and its model's options.

Nothing here imports a model, so that listing studies is quick.
"""

from collections.abc import Mapping
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ...core.errors import Faults, InputError, did_you_mean
from ...core.notices import Notice, fault
from ..runtime.nesting import parse_toml
from .generated import generated_studies, generated_study, models_folder

if TYPE_CHECKING:
    from ...models import Model, Option
    from .study import Study

type Likelihood = Literal["interval", "window"]
type Method = Literal["nuts", "importance", "smc", "auto"]
METHODS = get_args(Method.__value__)

MOST_SAMPLES = 1_000_000_000
MOST_REPLICATES = 10_000
_MOST_NUMBERS = 250_000_000  # 2 GB
_STATISTICS_OF_A_DRAW = 10

_SWITCHES = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


class SamplerSettings(BaseModel):
    """How to sample. `rounds` bounds the attempts to pass the gate, each longer or with a smaller step."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    method: Method | None = None
    draws: int = Field(default=1000, ge=10)
    tune: int = Field(default=500, ge=10)
    chains: int = Field(default=4, ge=2, le=1000)
    target_accept: float = Field(default=0.9, gt=0, lt=1)
    adaptation: Literal["diag", "low_rank"] = "low_rank"
    min_depth: int = Field(default=0, ge=0, le=9)
    rounds: int = Field(default=4, ge=1, le=1000)


class Settings(BaseModel):
    """What `study.toml` holds. `place` is whose population it has, and `sources` credits that and its options."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    model: str
    name: str = ""
    title: str = ""
    place: str = ""
    likelihood: Likelihood = "interval"
    official: Literal["shown", "fitted"] = "shown"
    caveats: list[str] = []
    solver_step: float | None = Field(default=None, gt=0)
    options: dict[str, Any] = {}
    sources: dict[str, str] = {}
    sampler: SamplerSettings = SamplerSettings()


def builtin_studies() -> dict[str, Path]:
    """Each built-in study that is a folder, by name. A model may also generate some."""
    return _shipped("*/studies/*")


def shipped_studies() -> dict[str, Path]:
    """Those studies, and the templates for a model of one's own."""
    return builtin_studies() | _shipped("templates/*")


def _shipped(folders: str) -> dict[str, Path]:
    return {file.parent.name: file.parent for file in sorted(models_folder().glob(f"{folders}/study.toml"))}


def builtin_models() -> dict[str, Path]:
    """The names that `model` may have in `study.toml`, each with that model's usual table of priors."""
    tables = {folder.parents[1].name: folder / "parameters.csv" for folder in reversed(builtin_studies().values())}
    tables |= {study.model: models_folder() / study.model / "priors.csv" for study in generated_studies().values()}
    return dict(sorted(tables.items()))


def shipped_study(name: str | Path) -> Path | None:
    """The folder of the built-in study or template with this name, if there is one."""
    name = str(Path(name))
    if folder := shipped_studies().get(name):
        return folder
    return generated.folder() if (generated := generated_study(name)) else None


def study_like(name: str | Path) -> Notice | None:
    """A suggestion for a name that no study has. A place alone, such as `Kenya`, suggests its study."""
    generated = generated_studies()
    of_place = (generated_study(f"{model}-{name}") for model in {study.model for study in generated.values()})
    meant = next((study.name for study in of_place if study), str(name))
    return did_you_mean(meant, [*shipped_studies(), *generated])


def find_study(study: str | Path) -> Path:
    """The folder of a study, given its path or a built-in name."""
    path = Path(study).expanduser()
    if path.name == "study.toml" and path.is_file():
        return path.parent
    if (path / "study.toml").is_file():
        return path
    if shipped := shipped_study(path):
        return shipped
    if (path / "inputs" / "study.toml").is_file():
        raise InputError(fault("study.is_a_run", name=study, inputs=path / "inputs"))
    raise InputError(fault("study.not_found", name=study, is_folder=path.is_dir(), suggestion=study_like(study)))


def read_settings(folder: Path) -> Settings:
    """A study's settings. Raises InputError if any is not sound."""
    faults = Faults()
    settings = read_sound_settings(folder, faults)
    faults.raise_any()
    return settings


def read_sound_settings(folder: Path, faults: Faults) -> Settings:
    """The settings that are sound. The others are recorded as faults, so that the tables can be checked too."""
    file = folder / "study.toml"
    content = read_toml(file)
    try:
        return Settings(**content)
    except ValidationError as error:
        faults.add(*(each.at(file) for each in setting_faults(error, Settings)))
        unsound = {problem["loc"][0] for problem in error.errors()}
    if "model" in unsound:
        faults.raise_any()
    return Settings(**{key: value for key, value in content.items() if key not in unsound})


def read_toml(file: Path) -> dict[str, Any]:
    """A TOML file's content, in any encoding that Notepad saves as Unicode."""
    try:
        content = file.read_bytes()
        encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        return parse_toml(content.decode(encoding))
    except OSError as error:
        raise InputError(fault("study.unreadable", reason=error.strerror).at(file)) from None
    except UnicodeDecodeError:
        raise InputError(fault("study.not_utf8").at(file)) from None
    except InputError as error:
        raise InputError(*(each.at(file) for each in error.notices)) from None
    except ValueError as error:
        raise InputError(fault("study.not_toml", reason=str(error)).at(file)) from None


def changed[Kind: BaseModel](settings: Kind, **changes: Any) -> Kind:
    """A copy with each change that is not None, validated."""
    given = {name: value for name, value in changes.items() if value is not None}
    try:
        return type(settings)(**dict(settings) | given)
    except ValidationError as error:
        raise InputError(*setting_faults(error, type(settings))) from None


def check_size(sampler: SamplerSettings, study: "Study") -> None:
    """Raise InputError if the draws that were asked for are too many to hold."""
    each_step = sampler.chains * (len(study.priors.names) + len(study.targets) + _STATISTICS_OF_A_DRAW)
    most = _MOST_NUMBERS // each_step
    if sampler.tune + sampler.draws > most:
        asked = sampler.model_dump(include={"chains", "tune", "draws"})
        raise InputError(fault("study.too_many_draws", **asked, most=most))


def setting_faults(error: ValidationError, kind: type[BaseModel]) -> list[Notice]:
    """A fault for each setting that pydantic refused."""
    faults = []
    for problem in error.errors():
        name = ".".join(map(str, problem["loc"]))
        if problem["type"] == "extra_forbidden":
            known = SamplerSettings.model_fields if name.startswith("sampler.") else kind.model_fields
            suggestion = did_you_mean(str(problem["loc"][-1]), known)
            faults.append(fault("study.unknown_setting", name=name, suggestion=suggestion))
        elif problem["type"] == "missing":
            faults.append(fault("study.missing_setting", name=name))
        else:
            reason = problem["msg"].replace("Input", "It", 1)
            faults.append(fault("study.bad_setting", name=name, value=repr(problem["input"]), reason=reason))
    return faults


def choose_options(
    model: "type[Model]",
    given: Mapping[str, Any],
    faults: Faults,
    *,
    location: Path | None = None,
    subject: Notice | None = None,
) -> dict[str, Any]:
    """The sound choices among those given, each of its option's type. `location` or `subject` says who gave them."""
    chosen = {}
    for name, value in given.items():
        with faults.caught(location, subject=subject):
            if name not in model.options:
                raise InputError(fault("study.unknown_option", name=name, suggestion=did_you_mean(name, model.options)))
            chosen[name] = _as_choice(name, model.options[name], value)
    return chosen


def _as_choice(name: str, option: "Option", value: Any) -> Any:
    typed = str(value)
    text = typed.strip().lower()
    if isinstance(option.default, bool):
        if text not in _SWITCHES:
            raise InputError(fault("study.not_a_switch", name=name, value=typed))
        return _SWITCHES[text]
    if isinstance(option.default, str):
        choices = {choice.lower(): choice for choice in option.choices}
        if choices and text not in choices:
            suggestion = did_you_mean(text, option.choices)
            raise InputError(fault("study.not_a_choice", name=name, value=typed, suggestion=suggestion))
        return choices.get(text, typed)
    number = as_number(name, value)
    low, high = option.limits
    if not low <= number <= high:
        raise InputError(fault("study.outside_limits", name=name, value=typed, low=low, high=high))
    return number


def as_number(name: str, value: Any) -> float:
    """The finite number that was given, perhaps as text, for an option or a parameter."""
    try:
        if isfinite(number := float(str(value))):
            return number
    except ValueError:
        pass
    raise InputError(fault("study.not_a_number", name=name, value=str(value)))

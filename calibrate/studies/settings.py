"""`study.toml`, and the built-in studies. Nothing here imports a model, so that listing studies is quick."""

import tomllib
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ...core.errors import InputError
from ..runtime.errors import suggest

type Likelihood = Literal["interval", "window"]
type Method = Literal["nuts", "importance", "smc", "auto"]
METHODS = get_args(Method.__value__)


class SamplerSettings(BaseModel):
    """`rounds` bounds the attempts to pass the gate, each longer or with a smaller step than the last."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    method: Method | None = None
    draws: int = Field(default=1000, ge=10)
    tune: int = Field(default=500, ge=10)
    chains: int = Field(default=4, ge=2)
    target_accept: float = Field(default=0.9, gt=0, lt=1)
    adaptation: Literal["diag", "low_rank"] = "low_rank"
    min_depth: int = Field(default=0, ge=0, le=9)
    rounds: int = Field(default=4, ge=1)


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    model: str
    name: str = ""
    title: str = ""
    likelihood: Likelihood = "interval"
    caveats: list[str] = []
    solver_step: float | None = Field(default=None, gt=0)
    options: dict[str, Any] = {}
    sampler: SamplerSettings = SamplerSettings()


def builtin_studies() -> dict[str, Path]:
    return _shipped("*/studies/*")


def shipped_studies() -> dict[str, Path]:
    """The built-in studies, and the templates for a model of one's own."""
    return builtin_studies() | _shipped("templates/*")


def _shipped(folders: str) -> dict[str, Path]:
    spec = find_spec("...models", __package__)
    assert spec is not None and spec.origin is not None
    return {file.parent.name: file.parent for file in sorted(Path(spec.origin).parent.glob(f"{folders}/study.toml"))}


def find_study(study: str | Path) -> Path:
    """The folder of a study, given its path or a built-in name."""
    path, builtin = Path(study).expanduser(), shipped_studies()
    if path.name == "study.toml" and path.is_file():
        return path.parent
    if (path / "study.toml").is_file():
        return path
    if name := next((name for name in builtin if Path(name) == path), None):
        return builtin[name]
    if (path / "inputs" / "study.toml").is_file():
        raise InputError(f"'{study}' is a run, not a study. Its study is in {path / 'inputs'}.")
    what = "holds no study.toml" if path.is_dir() else "is neither a study's folder nor a built-in study"
    raise InputError(f"'{study}' {what}. {suggest(str(study), builtin)} `prepcal list` shows the built-in studies.")


def read_settings(folder: Path) -> Settings:
    settings, faults = read_settings_and_faults(folder)
    if faults:
        raise InputError(*faults)
    return settings


def read_settings_and_faults(folder: Path) -> tuple[Settings, list[str]]:
    """The settings that are sound, and a message for each that is not, so that the tables can be checked too."""
    file = folder / "study.toml"
    content = read_toml(file)
    try:
        return Settings(**content), []
    except ValidationError as error:
        faults = [f"{file}: {fault}" for fault in describe_faults(error, Settings)]
        unsound = {problem["loc"][0] for problem in error.errors()}
        if "model" in unsound:
            raise InputError(*faults) from None
        return Settings(**{key: value for key, value in content.items() if key not in unsound}), faults


def read_toml(file: Path) -> dict[str, Any]:
    try:
        content = file.read_bytes()
        return tomllib.loads(content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{file} is not UTF-8 text. Save it again, choosing UTF-8 as the encoding.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f'{file} is not valid TOML: {error}. Text needs straight quotes: name = "text".') from None


def changed[Kind: BaseModel](settings: Kind, **changes: Any) -> Kind:
    """A copy with each change that is not None, validated."""
    try:
        return type(settings)(**dict(settings) | {name: value for name, value in changes.items() if value is not None})
    except ValidationError as error:
        raise InputError(*describe_faults(error, type(settings))) from None


def describe_faults(error: ValidationError, kind: type[BaseModel]) -> list[str]:
    faults = []
    for problem in error.errors():
        name = ".".join(map(str, problem["loc"]))
        if problem["type"] == "extra_forbidden":
            known = SamplerSettings.model_fields if name.startswith("sampler.") else kind.model_fields
            faults.append(f"'{name}' is not a setting. {suggest(str(problem['loc'][-1]), known)}")
        elif problem["type"] == "missing":
            faults.append(f"'{name}' is missing. Add it.")
        else:
            faults.append(f"{name} is {problem['input']!r}. {problem['msg'].replace('Input', 'It', 1)}.")
    return faults

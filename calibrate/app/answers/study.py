"""A study as its screens show it: its targets and priors in words, and what its model offers."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .... import calibrate
from ....core.assumptions import says_assumed
from ....core.errors import InputError
from ....core.names import capital, plain_name, plain_unit, time_in_words
from ...runtime.nesting import parse_toml
from ...runtime.progress import Event, Observer
from ..wording import Said, said, say

if TYPE_CHECKING:
    from ....priors.prior import Prior
    from ...studies.study import Study
    from ...studies.target import Target

type Menu = dict[str, str]
"""Each choice's words, by its name."""

WITHOUT_FIGURES = ("study.nothing_to_fit",)
"""The faults of a study that has no targets yet."""

_OF_MONEY = re.compile(r"USD|[$\u20ac\u00a3]|(?<![a-z])(?:costs?|prices?|discount)(?![a-z])", re.IGNORECASE)
_OF_SHARES = ("proportion", "ratio")
_SETTINGS_THAT_COUNT = {"model": "", "options": {}, "likelihood": "interval", "official": "shown"}


@dataclass(frozen=True)
class TargetRow:
    """A target in words. `label` is its name among the study's others."""

    label: str
    what: str
    who: str
    when: str
    figure: str
    source: str
    is_fitted: bool
    is_official: bool
    left_out_because: str


@dataclass(frozen=True)
class Assumption:
    """A parameter's prior, or one of the model's options, in words and as the fields of its form."""

    name: str
    title: str
    in_words: str
    unit: str
    source: str
    is_assumed: bool
    is_cost: bool
    takes_percent: bool
    fields: dict[str, str]
    is_option: bool = False
    choices: Menu | None = None
    family: str = ""
    remark: str = ""


@dataclass(frozen=True)
class TableForm:
    """The columns of a model's table, such as its programmes, with a menu for those that have one."""

    columns: list[str]
    numbers: list[str]
    prices: list[str]
    menus: dict[str, Menu]


@dataclass(frozen=True)
class StudyFacts:
    """`fingerprint` tells whether a run was fitted to the study as it now is. `products` are what a budget buys."""

    targets: list[TargetRow]
    assumptions: list[Assumption]
    measures: Menu
    groups: Menu
    is_dated: bool
    warnings: list[Said]
    fingerprint: dict[str, str]
    tables: dict[str, TableForm]
    products: Menu

    @property
    def fitted(self) -> list[TargetRow]:
        return [row for row in self.targets if row.is_fitted]


def warm_up() -> None:
    """Import what the first question will need."""
    import_module("...studies.loading", __package__)
    import_module("matplotlib.figure")


def new_study(source: str, folder: Path) -> list[Said]:
    """Make a study, and give what was said of its source."""
    from ....diagnostics.stored.names import Names

    notices = []

    class Listener(Observer):
        def notify(self, event: Event) -> None:
            notices.append(event.notice if event.kind == "notice" else None)

    calibrate.init(source, folder, progress=Listener())
    return said(filter(None, notices), Names({}), placed=False)


def study_facts(folder: Path) -> StudyFacts:
    from ....models.allocation import Allocates
    from ...studies.loading import study_files
    from ...studies.target_table import measures_of

    study = calibrate.load_study(folder)
    model = study.model
    measures = measures_of(model)
    offers = model.usual_offers() if isinstance(model, Allocates) else ()
    return StudyFacts(
        targets=[target_row(study, label, target) for label, target in labelled_targets(study).items()],
        assumptions=[*_priors(study), *_options(study)],
        measures=menu_of(study, list(measures)),
        groups=_each_once(menu_of(study, [group for measure in measures.values() for group in measure.groups])),
        is_dated=model.period is not None,
        warnings=said((each for each in study.notices if each.severity != "note"), study.glossary),
        fingerprint=fingerprint(study_files(study)),
        tables=_tables(study),
        products=menu_of(study, [offer.product for offer in offers]),
    )


def fingerprint(files: Mapping[str, bytes]) -> dict[str, str]:
    """A digest of each of a study's files as a run stores them. The order of rows, and the sampler, do not count."""

    def essence(name: str, content: bytes) -> bytes:
        if name == "study.toml":
            settings = parse_toml(content.decode())
            return repr([settings.get(key, usual) for key, usual in _SETTINGS_THAT_COUNT.items()]).encode()
        return b"\n".join(sorted(content.splitlines())) if name == "targets.csv" else content

    return {name: hashlib.sha256(essence(name, content)).hexdigest() for name, content in files.items()}


def menu_of(study: "Study", names: Sequence[str]) -> Menu:
    return {name: capital(plain_name(name, study.model.labels)) for name in dict.fromkeys(names)}


def _each_once(menu: Menu) -> Menu:
    """Of a group's two names, the first."""
    by_words = {words: name for name, words in reversed(menu.items())}
    return {name: words for name, words in menu.items() if by_words[words] == name}


def study_so_far(folder: Path) -> "Study | None":
    """The study, or None if all that it lacks is its first figures."""
    try:
        return calibrate.load_study(folder)
    except InputError as error:
        if all(each.code in WITHOUT_FIGURES for each in error.notices):
            return None
        raise


def labelled_targets(study: "Study | None") -> "dict[str, Target]":
    """The study's targets, and its surveys of inputs, each under a name that no other has."""
    from ...studies.target import labels

    targets = [*study.targets, *study.surveyed] if study else []
    return dict(zip(labels(targets), targets, strict=True))


def shown_scale(study: "Study", target: "Target") -> tuple[float, str]:
    """The factor and the unit in which readers expect a target's figures."""
    from ....core.words import shown_unit
    from ...tables.units import model_unit

    return shown_unit(model_unit(target.kind, study.model.time_unit))


def target_row(study: "Study", label: str, target: "Target") -> TargetRow:
    from ....core.words import number

    factor, unit = shown_scale(study, target)
    middle, low, high = (
        "" if each is None else number(factor * each) for each in (target.estimate, target.low, target.high)
    )
    ending = {"percent": "%", "number": ""}.get(unit, f" {unit}")
    span = say("review.span", low=low, high=high) if low else ""
    when = target.year_as_published or time_in_words(target.dates or target.year, study.model.time_unit)
    return TargetRow(
        label=label,
        what=study.glossary.plain(target.query.measure),
        who=study.glossary.plain(target.query.group),
        when=when,
        figure=f"{middle}{ending} ({span})" if middle and span else f"{middle or span}{ending}",
        source=". ".join(filter(None, [target.place, target.source])),
        is_fitted=target.is_fitted,
        is_official=target.is_official,
        left_out_because=target.left_out_because,
    )


def _priors(study: "Study") -> list[Assumption]:
    priors = study.stated or study.priors
    shared_errors = {target.shared_error for target in study.targets}
    found = []
    for prior, low, high in zip(priors, *priors.intervals, strict=True):
        if prior.name in shared_errors:
            continue
        vector, _, entry = prior.name.rstrip("]").partition("[")
        family = capital(prior.description or plain_name(vector, study.model.labels))
        labels = ", ".join(plain_name(each, study.model.labels) for each in entry.split(",") if each)
        found.append(
            Assumption(
                name=prior.name,
                title=f"{family}: {labels}" if labels else family,
                in_words=_prior_in_words(prior, low, high),
                unit=_unit_in_words(prior.unit),
                source=_beyond_assumed(prior.source) if prior.is_assumed else prior.source,
                is_assumed=prior.is_assumed,
                is_cost=bool(_OF_MONEY.search(f"{prior.unit} {vector}")),
                takes_percent=prior.unit in _OF_SHARES or (abs(prior.median) <= 1 and not _OF_MONEY.search(prior.unit)),
                fields=_prior_fields(prior),
                family=family if entry else "",
                remark=say("assumptions.surveyed") if study.priors[prior.name] != prior else "",
            )
        )
    return found


def _unit_in_words(unit: str) -> str:
    """As it follows a figure. A proportion is shown with its percent sign."""
    return {"number": "", "proportion": "", "ratio": say("priors.times")}.get(unit, plain_unit(unit))


def _beyond_assumed(source: str) -> str:
    """What a source says after the word "Assumed", which the screen shows as a mark."""
    return capital(re.sub(r"^assumed(?:[:,.] *|$)", "", source, flags=re.IGNORECASE))


def _prior_in_words(prior: "Prior", low: float, high: float) -> str:
    """`low` and `high` are the ends of its interval. A proportion is given in percent, and a year whole."""
    from ....core.words import number
    from ....priors.prior import BY_LIMITS

    def shown(figure: float, digits: int = 3) -> str:
        if prior.unit == "proportion":
            return f"{number(100 * figure, digits)}%"
        return f"{figure:.0f}" if 1900 <= low < high <= 2100 else number(figure, digits)

    if prior.is_fixed:
        return shown(prior.median, 6)
    if not isfinite(low):
        low, high = prior.scipy.ppf([0.025, 0.975])
    ends = {"low": shown(low), "high": shown(high)}
    if prior.is_conditional:
        return say("priors.walk" if prior.previous else "priors.dependent", **ends)
    if prior.distribution == "triangular" and prior.estimate is not None:
        return say("priors.peaked", **ends, peak=shown(prior.estimate))
    return say("priors.limited" if prior.distribution in BY_LIMITS else "priors.likely", **ends)


def _prior_fields(prior: "Prior") -> dict[str, str]:
    def typed(figure: float | None) -> str:
        return "" if figure is None else f"{figure:.12g}"

    if prior.is_fixed:
        return {"kind": "fixed", "value": typed(prior.estimate)}
    if prior.arguments:
        return {"kind": "printed", "printed": prior.printed, "least": typed(prior.low), "most": typed(prior.high)}
    ends = {"low": typed(prior.low), "high": typed(prior.high)}
    return {"kind": "range", "shape": prior.distribution, "peak": typed(prior.estimate), **ends}


def _options(study: "Study") -> list[Assumption]:
    found = []
    for name, option in study.model.options.items():
        value: Any = study.model.chosen[name]
        choices = None
        if isinstance(value, bool):
            value = str(value).lower()
            choices = {"true": say("app.yes"), "false": say("app.no")}
        elif isinstance(value, str):
            choices = menu_of(study, option.choices) or None
        else:
            value = f"{float(value):.12g}"
        source = study.settings.sources.get(name, "")
        found.append(
            Assumption(
                name=name,
                title=capital(option.description or plain_name(name, study.model.labels)),
                in_words=(choices or {}).get(value, value),
                unit="",
                source=_beyond_assumed(source),
                is_assumed=says_assumed(source),
                is_cost=bool(_OF_MONEY.search(f"{option.description} {name}")),
                takes_percent=isinstance(option.default, float) and 0 <= option.default <= 1,
                fields={"kind": "text" if isinstance(option.default, bool | str) else "number", "value": value},
                is_option=True,
                choices=choices,
            )
        )
    return found


def _tables(study: "Study") -> dict[str, TableForm]:
    from ...studies.model_tables import tables_of

    choices = getattr(study.model, "table_choices", {})
    return {
        name: TableForm(
            columns=[*table.text, *table.numbers],
            numbers=list(table.numbers),
            prices=[column for column in table.numbers if _OF_MONEY.search(column)],
            menus={column: menu_of(study, names) for column, names in choices.get(name, {}).items()},
        )
        for name, table in tables_of(type(study.model)).items()
    }

"""The arguments and flags that several commands share."""

import inspect
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, BadParameter, Option

from ...core.errors import InputError
from ...core.notices import fault, note

if TYPE_CHECKING:
    from ..surveillance import Selection


def switch(name: str, help: str, **more: Any) -> Any:
    """A flag that takes no value. Typer's help would show one after it."""
    return Option(name, help=help, metavar="", **more)


def amount(help: str, metavar: str = "AMOUNT") -> Any:
    """A flag that takes a large number, which people are apt to write with commas."""

    def number(text: str) -> float:
        try:
            return float(text)
        except ValueError:
            raise BadParameter(str(fault("cli.not_a_number", given=text))) from None

    return Option(help=help, metavar=metavar, parser=number)


StudyArgument = Annotated[str, Argument(help="A study's folder, or a name from `prepcal list`.", metavar="STUDY")]
RunArgument = Annotated[Path, Argument(help="A run's folder.", metavar="RUN")]
OutFlag = Annotated[Path, Option(help="The folder to write.", metavar="DIR")]
DataFlag = Annotated[list[Path] | None, Option(help="A file of further targets. May be repeated.", metavar="FILE")]
SetFlag = Annotated[
    list[str] | None, Option(help="Choose an option or fix a parameter. May be repeated.", metavar="NAME=VALUE")
]
ProgrammesFlag = Annotated[
    Path | None, Option(help="A table of programmes, in place of the study's programmes.csv.", metavar="FILE")
]
LikelihoodFlag = Annotated[
    Literal["interval", "window"] | None,
    Option(help="interval weighs each survey by its error; window keeps what LHS filtering would keep."),
]
OfficialFlag = Annotated[
    Literal["shown", "fitted"] | None,
    Option(help="shown sets the study's official estimates beside ours; fitted fits them too, as a model's."),
]
MethodFlag = Annotated[
    Literal["nuts", "importance", "smc", "auto"] | None,
    Option(help="All give one posterior; auto picks the quickest. By default the study's, and else nuts."),
]
SeedFlag = Annotated[int, Option(help="The same seed gives the same draws.")]
SchedulerFlag = Annotated[
    str | None, Option(help="Use the workers of this Dask scheduler, such as tcp://HOST:8786.", metavar="ADDRESS")
]
RefitsFlag = Annotated[
    bool, switch("--refits", "Fit again without each target whose influence needs it, however long that takes.")
]
ForceFlag = Annotated[bool, switch("--force", "Replace what an earlier command wrote to --out.")]
QuietFlag = Annotated[bool, switch("--quiet", "Show no progress.")]
BudgetFlag = Annotated[
    float | None,
    amount("Spend this sum, in the model's currency, on its options for the most effect."),
]
WillingnessToPayFlag = Annotated[
    float | None, amount("The price of one unit of effect. By default the study's, or else where the choice turns.")
]

_SAMPLER = "Sampler (defaults come from the study)"
DrawsFlag = Annotated[int | None, Option(help="Draws to keep in each chain.", rich_help_panel=_SAMPLER)]
TuneFlag = Annotated[int | None, Option(help="Tuning steps in each chain.", rich_help_panel=_SAMPLER)]
ChainsFlag = Annotated[int | None, Option(help="Number of chains.", rich_help_panel=_SAMPLER)]
TargetAcceptFlag = Annotated[float | None, Option(help="Nearer 1 takes smaller steps.", rich_help_panel=_SAMPLER)]
RoundsFlag = Annotated[int | None, Option(help="Most attempts to pass the gate.", rich_help_panel=_SAMPLER)]

# The type and the help of each field of Selection.
_SELECTION_FLAGS: dict[str, tuple[Any, str]] = {
    "place": (str, "A place's name or ISO code. Selects rows, or supplies the place if the file has none."),
    "group": (str, "A group, or several with commas. FILE_GROUP=MODEL_GROUP renames one."),
    "measure": (str, "prevalence, incidence, on_art, plhiv and so on, or several with commas."),
    "unit": (str, "For a file that states none: proportion, percent, 'per 100', 'per 1000' and the like."),
    "years": (str, "A year, or a span such as 2010-2020."),
    "sheet": (str, "The workbook's sheet, by name or number."),
    "indicator": (str, "The indicator or column to read, by its code or part of its name."),
    "source": (str, "The survey or series, by part of its name."),
    "where": (str, "COLUMN=VALUE keeps only those rows. Separate several with semicolons."),
    "sample_size": (float, "The effective sample size of estimates that have no uncertainty."),
    "relative_error": (float, "Or their 95% margin, as a share of the estimate: 0.2 for 20%."),
    "series": (str, "For a yearly modelled series: thin (the default), weight or all."),
    "every": (int, "How many years of a modelled series count as one survey (default 5)."),
    "column": (
        list[str],
        "HEADER=ROLE settles a column, named or numbered: year, place, age, sex:1=men,2=women, estimate, low, "
        "high, se, tested, design effect, ignore and so on. Repeat it for several.",
    ),
    "timing": (str, "Where in its year a figure with a bare year lies: start, middle or end."),
}
_EXPLAIN = "Show first how each column of the file is read."
_READING = "Reading a data file"


def assignments(given: list[str] | None) -> dict[str, str]:
    """What `--set` was given, as the verbs' `set` takes it."""
    changes: dict[str, str] = {}
    for text in given or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(fault("cli.not_an_assignment", given=text))
        if changes.setdefault(name, value) != value:
            raise InputError(fault("cli.set_twice", name=name, first=changes[name], second=value))
    return changes


def with_selection(command: Callable[..., None]) -> Callable[..., None]:
    """Show a command's keyword `select` as a flag for each field of Selection, and add `--explain`."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        from ..surveillance import Selection

        fields: dict[str, Any] = {}
        for name in _SELECTION_FLAGS:
            if (value := arguments.pop(name)) is not None:
                fields[name] = tuple(value) if isinstance(value, list) else value
        select = Selection(**fields)
        if arguments.pop("explain"):
            files = [arguments["file"]] if "file" in arguments else arguments.get("data") or []
            _explain(files, select)
        command(**arguments, select=select)

    parameters = [each for each in inspect.signature(command).parameters.values() if each.name != "select"]
    for name, (kind, text) in _SELECTION_FLAGS.items():
        flag = Annotated[kind | None, Option(help=text, rich_help_panel=_READING)]
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag))
    explain = Annotated[bool, switch("--explain", _EXPLAIN, rich_help_panel=_READING)]
    parameters.append(inspect.Parameter("explain", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=explain))
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def _explain(files: list[Path], select: "Selection") -> None:
    from ..surveillance import explain_columns

    if not files:
        print(f"Note: {note('cli.nothing_to_explain')}", file=sys.stderr)
    for file in files:
        print(*explain_columns(file, select), "", sep="\n", file=sys.stderr)

"""Arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from ...core.errors import InputError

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
MethodFlag = Annotated[
    Literal["nuts", "importance", "smc", "auto"] | None,
    Option(help="All give one posterior; auto picks the quickest. By default the study's, and else nuts."),
]
SeedFlag = Annotated[int, Option(help="The same seed gives the same draws.")]
SchedulerFlag = Annotated[
    str | None, Option(help="Use the workers of this Dask scheduler, such as tcp://HOST:8786.", metavar="ADDRESS")
]
RefitsFlag = Annotated[
    bool, Option("--refits", help="Fit again without each target whose influence needs it, however long that takes.")
]
ForceFlag = Annotated[bool, Option("--force", help="Replace what an earlier command wrote to --out.")]
QuietFlag = Annotated[bool, Option("--quiet", help="Show no progress.")]
BudgetFlag = Annotated[
    float | None,
    Option(help="Spend this sum, in the model's currency, on its options for the most effect.", metavar="AMOUNT"),
]
WillingnessToPayFlag = Annotated[
    float | None,
    Option(
        help="The price of one unit of effect. By default the study's, or else where the choice turns.",
        metavar="AMOUNT",
    ),
]

_SAMPLER = "Sampler (defaults come from the study)"
DrawsFlag = Annotated[int | None, Option(help="Draws to keep in each chain.", rich_help_panel=_SAMPLER)]
TuneFlag = Annotated[int | None, Option(help="Tuning steps in each chain.", rich_help_panel=_SAMPLER)]
ChainsFlag = Annotated[int | None, Option(help="Number of chains.", rich_help_panel=_SAMPLER)]
TargetAcceptFlag = Annotated[float | None, Option(help="Nearer 1 takes smaller steps.", rich_help_panel=_SAMPLER)]
RoundsFlag = Annotated[int | None, Option(help="Most attempts to pass the gate.", rich_help_panel=_SAMPLER)]


def assignments(given: list[str] | None) -> dict[str, str]:
    changes: dict[str, str] = {}
    for text in given or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"--set got '{text}', but expects NAME=VALUE.")
        if changes.setdefault(name, value) != value:
            raise InputError(f"--set gives {name} two values, {changes[name]} and {value}. Keep one.")
    return changes

"""The commands. Each calls the verb of the same name, and prints what it returns.

Whatever needs pandas is imported within a command, since `--help` and `list` do without it.
"""

import codecs
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import wraps
from importlib.metadata import version
from inspect import cleandoc
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from ... import calibrate
from ...core.notices import note
from ..runtime.progress import Progress
from . import flags
from .spelling import NoticePrinter, print_notices

if TYPE_CHECKING:
    from ..runs.run import Run

_UNTRUSTED = 3


def manual(
    page: Annotated[str, typer.Argument(help="A page's name. By default, the contents.", metavar="[PAGE]")] = "index",
    out: Annotated[
        Path | None, typer.Option(help="Copy the whole manual here, with its example files.", metavar="DIR")
    ] = None,
) -> None:
    """Show a page of the manual, or copy it all with its example files."""
    file = calibrate.manual(page, out=out)
    if out:
        print(f"Wrote {out}. Its example files are in {out / 'files'}. Start with {file}.")
    elif sys.stdout.isatty():
        from rich.console import Console
        from rich.markdown import Markdown

        Console().print(Markdown(file.read_text(encoding="utf-8"), hyperlinks=False))
    else:
        print(file.read_text(encoding="utf-8"), end="")


def serve(
    folder: Annotated[Path, typer.Argument(help="The folder of projects.", metavar="[FOLDER]")] = Path("~/prepcal"),
    port: Annotated[int | None, typer.Option(help="By default 8765, or else any that is free.", metavar="N")] = None,
    no_browser: Annotated[bool, flags.switch("--no-browser", "Only print the address.")] = False,
    scheduler: flags.SchedulerFlag = None,
) -> None:
    """Do the whole job in a browser, from choosing a country to a brief and a budget."""
    from ..app import server

    server.serve(folder, port, browser=not no_browser, scheduler=scheduler)


def list_studies(all: Annotated[bool, flags.switch("--all", "List every country's study too.")] = False) -> None:
    """List the built-in studies, and the templates for a model of your own."""
    studies = calibrate.list_studies(all=all)
    width = max(map(len, studies))
    for name, title in studies.items():
        print(f"{name:{width}}  {title}")
    if more := len(calibrate.list_studies(all=True)) - len(studies):
        print(f"\n{more} more countries have a study, by name or ISO code. To see them: prepcal list --all")


def init(
    study: Annotated[str, typer.Argument(help="A name from `prepcal list`, a folder or a .PJNZ.", metavar="STUDY")],
    folder: Annotated[Path, typer.Argument(help="The new folder.", metavar="DIR")],
    quiet: Annotated[bool, flags.switch("--quiet", "Print no notes on a Spectrum file.")] = False,
) -> None:
    """Copy a study or a template into a folder, or make a study from a Spectrum file."""
    path = calibrate.init(study, folder, progress=not quiet and NoticePrinter())
    print(f"Wrote {path}. Edit its files, then run: prepcal check {path}")


@flags.with_selection
def check(
    study: flags.StudyArgument,
    data: flags.DataFlag = None,
    set: flags.SetFlag = None,
    likelihood: flags.LikelihoodFlag = None,
    seed: flags.SeedFlag = 1,
    quiet: flags.QuietFlag = False,
    select: Any = None,
) -> None:
    """Find the faults of a study or its model, and show where its prior puts each target."""
    checked = calibrate.check(
        study,
        data=data or (),
        select=select,
        set=flags.assignments(set),
        likelihood=likelihood,
        seed=seed,
        progress=not quiet,
    )
    from .printing import print_check

    print_check(checked)


@flags.with_selection
def fit(
    study: flags.StudyArgument,
    out: flags.OutFlag,
    data: flags.DataFlag = None,
    set: flags.SetFlag = None,
    programmes: flags.ProgrammesFlag = None,
    likelihood: flags.LikelihoodFlag = None,
    official: flags.OfficialFlag = None,
    method: flags.MethodFlag = None,
    seed: flags.SeedFlag = 1,
    draws: flags.DrawsFlag = None,
    tune: flags.TuneFlag = None,
    chains: flags.ChainsFlag = None,
    target_accept: flags.TargetAcceptFlag = None,
    rounds: flags.RoundsFlag = None,
    refits: flags.RefitsFlag = False,
    scheduler: flags.SchedulerFlag = None,
    force: flags.ForceFlag = False,
    quiet: flags.QuietFlag = False,
    select: Any = None,
) -> None:
    """Sample a study's posterior, and write a run with its report."""
    run = calibrate.fit(
        study,
        out,
        data=data or (),
        select=select,
        set=flags.assignments(set),
        programmes=programmes,
        likelihood=likelihood,
        official=official,
        method=method,
        seed=seed,
        draws=draws,
        tune=tune,
        chains=chains,
        target_accept=target_accept,
        rounds=rounds,
        refits=refits,
        scheduler=scheduler,
        force=force,
        progress=not quiet,
    )
    _finish(run)


@flags.with_selection
def data(
    file: Annotated[Path, typer.Argument(help="A CSV, TSV, Excel or Spectrum file.", metavar="FILE")],
    select: Any = None,
) -> None:
    """Print a surveillance file's rows as targets.

    What was assumed or skipped goes to standard error.
    """
    from ...diagnostics.text.files import as_csv

    with _waiting("read"):
        reading = calibrate.data(file, select)
    print_notices(reading.notices, file=sys.stderr)
    sys.stdout.buffer.write(as_csv(reading.table).removeprefix(codecs.BOM_UTF8))


@flags.with_selection
def update(
    run: flags.RunArgument,
    data: Annotated[list[Path], typer.Option(help="A file of new figures. May be repeated.", metavar="FILE")],
    out: flags.OutFlag,
    replace_older: Annotated[
        bool, flags.switch("--replace-older", "New figures replace earlier years' for their group.")
    ] = False,
    refit: Annotated[bool, flags.switch("--refit", "Fit again, even where reweighting would do.")] = False,
    seed: flags.SeedFlag = 1,
    force: flags.ForceFlag = False,
    quiet: flags.QuietFlag = False,
    select: Any = None,
) -> None:
    """Add new data to a run: did the model see it coming, and what changed?

    Executes the run's model file, if any.
    """
    updated = calibrate.update(
        run,
        out,
        data=data,
        select=select,
        replace_older=replace_older,
        refit=refit,
        seed=seed,
        force=force,
        progress=not quiet,
    )
    _finish(updated)


def batch(
    plan: Annotated[Path, typer.Argument(help="A TOML file of studies, options and seeds.", metavar="PLAN")],
    out: flags.OutFlag,
    scheduler: flags.SchedulerFlag = None,
    workers: Annotated[int | None, typer.Option(help="Local processes; by default, one for each core.")] = None,
    force: Annotated[bool, flags.switch("--force", "Repeat finished runs too.")] = False,
    quiet: flags.QuietFlag = False,
) -> None:
    """Make all the runs of a plan, and set them side by side. Run it again to resume."""
    done = calibrate.batch(plan, out, scheduler=scheduler, workers=workers, force=force, progress=not quiet)
    for row in done.table.drop_duplicates("run").to_dict("records"):
        if row["reason"]:
            print(f"{row['status']}: {row['run']}. {row['reason']}")
    print(done.verdict)
    print(f"Page: {out / 'batch.html'}")
    _exit_with_advice(done.passed)


def report(
    run: flags.RunArgument, budget: flags.BudgetFlag = None, willingness_to_pay: flags.WillingnessToPayFlag = None
) -> None:
    """Rebuild a run's report, and export a one-page brief, its figures and its tables."""
    with _waiting("report"):
        opened = calibrate.open_run(run)
        path = calibrate.report(opened, budget=budget, willingness_to_pay=willingness_to_pay)
    from .printing import print_report

    print_report(opened, budget, path)


def scenario(
    run: flags.RunArgument,
    out: flags.OutFlag,
    set: flags.SetFlag = None,
    programmes: flags.ProgrammesFlag = None,
    services: Annotated[
        Path | None, typer.Option(help="A table of cuts in services: service, years, change.", metavar="FILE")
    ] = None,
    force: flags.ForceFlag = False,
    quiet: flags.QuietFlag = False,
) -> None:
    """What if? Work out a run's results for other prices, programmes or cuts, with no new fit."""
    stored = calibrate.scenario(
        run,
        out,
        set=flags.assignments(set),
        programmes=programmes,
        services=services,
        force=force,
        progress=not quiet,
    )
    _finish(stored)


def allocate(
    run: flags.RunArgument,
    budget: Annotated[float, flags.amount("Each year's cash for drug and delivery.", "USD_A_YEAR")],
    years: Annotated[str, typer.Option(help="The first and last year, both included.", metavar="2027-2029")],
    out: flags.OutFlag,
    offers: Annotated[
        Path | None,
        typer.Option(help="What may be bought. By default, the usual products, groups and regions.", metavar="FILE"),
    ] = None,
    doses: Annotated[float | None, flags.amount("The supply of doses, of all products.", "N_A_YEAR")] = None,
    goal: Annotated[Literal["dalys", "infections"], typer.Option(help="What to avert most of.")] = "dalys",
    set: flags.SetFlag = None,
    force: flags.ForceFlag = False,
    quiet: flags.QuietFlag = False,
) -> None:
    """Who should get PrEP? Turn a yearly budget into people, doses and dollars."""
    allocated = calibrate.allocate(
        run,
        out,
        budget=budget,
        years=years,
        offers=offers,
        doses=doses,
        goal=goal,
        set=flags.assignments(set),
        force=force,
        progress=not quiet,
    )
    from .printing import print_allocation

    print_allocation(allocated)
    _exit(allocated.converged)


def next_survey(
    run: flags.RunArgument,
    out: flags.OutFlag,
    candidates: Annotated[
        Path | None,
        typer.Option(help="Surveys that might be run. By default, the model's measures and groups.", metavar="FILE"),
    ] = None,
    willingness_to_pay: flags.WillingnessToPayFlag = None,
    budget: Annotated[
        float | None, flags.amount("The money that the decision spends, in the model's currency.")
    ] = None,
    seed: flags.SeedFlag = 1,
    force: flags.ForceFlag = False,
    quiet: flags.QuietFlag = False,
) -> None:
    """What should be measured next? Rank surveys by what each would teach, and by its value net of cost."""
    found = calibrate.next_survey(
        run,
        out,
        candidates=candidates,
        willingness_to_pay=willingness_to_pay,
        budget=budget,
        seed=seed,
        force=force,
        progress=not quiet,
    )
    for sentence in found.verdict:
        print(sentence if found.trusted else f"NOT TRUSTED: {sentence}")
    print_notices(found.notices)
    print(f"Page: {out / 'surveys.html'}")
    _exit(found.trusted)


@flags.with_selection
def lhs(
    study: flags.StudyArgument,
    out: flags.OutFlag,
    samples: Annotated[int | None, typer.Option(help="By default, enough for 1,000 fits, up to 2,000,000.")] = None,
    data: flags.DataFlag = None,
    set: flags.SetFlag = None,
    seed: flags.SeedFlag = 1,
    scheduler: flags.SchedulerFlag = None,
    force: flags.ForceFlag = False,
    quiet: flags.QuietFlag = False,
    select: Any = None,
) -> None:
    """Keep the Latin hypercube samples that fit every target's interval, and write a run."""
    run = calibrate.lhs(
        study,
        out,
        samples=samples,
        data=data or (),
        select=select,
        set=flags.assignments(set),
        seed=seed,
        scheduler=scheduler,
        force=force,
        progress=not quiet,
    )
    _finish(run)


def compare(
    runs: Annotated[
        list[Path], typer.Argument(help="Runs of one model, or of the same targets.", metavar="RUN RUN...")
    ],
    out: flags.OutFlag,
    force: flags.ForceFlag = False,
) -> None:
    """Set runs side by side: do they agree, and what did each cost?"""
    with _waiting("compare"):
        comparison = calibrate.compare(runs, out, force=force)
    print(*comparison.verdict, *comparison.differences, sep="\n")
    print(f"Page: {out / 'comparison.html'}")
    _exit_with_advice(comparison.trusted)


@flags.with_selection
def backtest(
    study: flags.StudyArgument,
    from_year: Annotated[
        str, typer.Option("--from", help="Leave out the targets from this time or date on.", metavar="YEAR")
    ],
    out: flags.OutFlag,
    keep: Annotated[
        list[str] | None, typer.Option(help="Fit this measure's later targets too. May be repeated.", metavar="MEASURE")
    ] = None,
    data: flags.DataFlag = None,
    set: flags.SetFlag = None,
    method: flags.MethodFlag = None,
    seed: flags.SeedFlag = 1,
    draws: flags.DrawsFlag = None,
    tune: flags.TuneFlag = None,
    chains: flags.ChainsFlag = None,
    force: flags.ForceFlag = False,
    quiet: flags.QuietFlag = False,
    select: Any = None,
) -> None:
    """Would the model have seen it coming? Fit the earlier targets, and score its forecasts of the later."""
    found = calibrate.backtest(
        study,
        out,
        from_year=from_year,
        keep=keep or (),
        data=data or (),
        select=select,
        set=flags.assignments(set),
        method=method,
        seed=seed,
        draws=draws,
        tune=tune,
        chains=chains,
        force=force,
        progress=not quiet,
    )
    from .printing import print_backtest

    print_backtest(found)
    print(f"Page: {out / 'backtest.html'}")
    _exit(found.run.converged)


@flags.with_selection
def validate(
    study: flags.StudyArgument,
    out: flags.OutFlag,
    replicates: Annotated[int, typer.Option(help="Truths to simulate and fit.")] = 200,
    data: flags.DataFlag = None,
    set: flags.SetFlag = None,
    seed: flags.SeedFlag = 1,
    draws: Annotated[int, typer.Option(help="Draws in each of a replicate's two chains.")] = 400,
    tune: Annotated[int, typer.Option(help="Tuning steps in each.")] = 300,
    samples: Annotated[int, typer.Option(help="Most LHS samples to filter beside them; 0 for none.")] = 1_000_000,
    scheduler: flags.SchedulerFlag = None,
    force: flags.ForceFlag = False,
    quiet: flags.QuietFlag = False,
    select: Any = None,
) -> None:
    """Do the intervals mean what they say? Fit surveys simulated from known truths."""
    found = calibrate.validate(
        study,
        out,
        replicates=replicates,
        data=data or (),
        select=select,
        set=flags.assignments(set),
        seed=seed,
        draws=draws,
        tune=tune,
        samples=samples,
        scheduler=scheduler,
        force=force,
        progress=not quiet,
    )
    print(*found.verdict, sep="\n")
    print_notices(found.notices)
    print(f"Page: {out / 'validation.html'}")
    _exit_with_advice(found.passed)


def _waiting(phase: str, quiet: bool = False) -> AbstractContextManager[Any]:
    """Show a wait that no verb shows for itself, if it is long. Print nothing meanwhile."""
    return Progress(not quiet).phase(phase)


def _finish(run: "Run") -> None:
    from .printing import print_run

    print_run(run)
    _exit(run.converged)


def _exit(is_trusted: bool) -> None:
    raise typer.Exit(0 if is_trusted else _UNTRUSTED)


def _exit_with_advice(is_trusted: bool) -> None:
    if not is_trusted:
        print(note("cli.what_to_do"))
    _exit(is_trusted)


# The commands by job, each under an example, as `--help` shows them.
JOBS: dict[str, dict[str, Callable[..., Any]]] = {
    "Start": {
        "app": serve,
        "manual getting-started": manual,
        "list": list_studies,
        "init national-malawi my-study": init,
        "check my-study": check,
    },
    "Fit, and add new data": {
        "fit my-study --out run": fit,
        "data survey.csv --place Malawi": data,
        "update run --data survey.csv --out new": update,
        "batch plan.toml --out runs": batch,
    },
    "Report and decide": {
        "report run": report,
        "scenario run --set art_cost=110 --out what-if": scenario,
        "allocate run --budget 5000000 --years 2027-2029 --out plan": allocate,
        "next-survey run --out surveys": next_survey,
    },
    "Compare and test": {
        "lhs hillbrow --out filtered": lhs,
        "compare run new --out both": compare,
        "backtest my-study --from 2017 --out past": backtest,
        "validate scaleup-kenya --out checked": validate,
    },
}

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"prepcal {version('prepcal')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[bool, flags.switch("--version", "Show the version.", callback=_show_version, is_eager=True)] = False,
) -> None:
    """Bayesian calibration of HIV and PrEP models.

    Exit codes: 0 done; 2 bad input; 3 ran, but the draws cannot be trusted.
    """


def _add(job: str, example: str, command: Callable[..., Any]) -> None:
    @wraps(command)
    def run(**given: Any) -> Any:
        # Importing the verb takes many seconds on a slow disk.
        with _waiting("start", given.get("quiet", False)):
            getattr(calibrate, command.__name__, None)
        return command(**given)

    name = example.split()[0]
    summary = cleandoc(command.__doc__ or "").partition("\n")[0]
    # A paragraph that opens with a backspace keeps its line breaks.
    listed = f"\b\n{summary}\n[dim]prepcal {example}[/]"
    app.command(name, short_help=listed, epilog=f"Example: prepcal {example}", rich_help_panel=job)(run)


for _job, _examples in JOBS.items():
    for _example, _command in _examples.items():
        _add(_job, _example, _command)

"""Results: a run's report and its indicators, with a banner if the inputs have changed since."""

from pathlib import Path

from starlette.responses import Response

from ..answers.indicators import indicator_view
from ..answers.plans import plan_effect
from ..answers.study import fingerprint
from ..jobs import Step
from ..plan_draft import PlanDraft
from ..stored_runs import RunEntry, exports_of, latest_fit, report_of, run_named
from ..visit import Visit, command
from ..wording import Refused, refusal, term
from ..workers import NotYet


def changed_inputs(visit: Visit, run: RunEntry | None) -> list[str] | None:
    """In words, the inputs that are not as they were for the fit behind a run. None until that is known.

    A run that a later fit has overtaken has none, since its page says that instead.
    """
    fit = latest_fit(visit.runs)
    if run is None or fit is None or visit.later_fit(run) or visit.project.awaits_agreement:
        return []
    try:
        now = visit.study().fingerprint
    except NotYet:
        return None
    except Refused:
        return [term("inputs", "faulty")]
    then = fingerprint(_files_in(fit.path / "inputs"))
    # A model may read a file only when it runs, so that loading the study does not show it.
    files = {name: visit.project.path / name for name in then.keys() - now.keys()}
    now = now | fingerprint({name: file.read_bytes() for name, file in files.items() if file.is_file()})
    names = (name for name in sorted(now.keys() | then.keys()) if now.get(name) != then.get(name))
    return list(dict.fromkeys(_input_in_words(name) for name in names))


def _files_in(folder: Path) -> dict[str, bytes]:
    files = (file for file in folder.rglob("[!.~]*") if file.is_file() and "__pycache__" not in file.parts)
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def _input_in_words(name: str) -> str:
    stem = Path(name).stem
    if name.endswith(".csv") or stem == "study":
        return term("inputs", stem)
    return term("inputs", "model")


def _chosen_run(visit: Visit) -> RunEntry | None:
    """The run in the address, or else the latest fit."""
    if key := visit.request.path_params.get("run") or visit.asked("run"):
        return run_named(visit.runs, key)
    return latest_fit(visit.runs) or next(iter(visit.runs), None)


def export_step(visit: Visit, run: RunEntry) -> Step:
    return Step("report", visit.relative(run.path), visit.relative(exports_of(visit.project, run)))


def report(visit: Visit) -> Response:
    run = _chosen_run(visit)
    if run is None:
        return visit.show("no_run.html", "results", [command("fit", visit.project.key, out="RUN")])
    changed = changed_inputs(visit, run)
    if run == latest_fit(visit.runs) and not visit.project.awaits_agreement:
        _ready_the_plan(visit, run)
    return visit.show(
        "results.html",
        "results",
        [command("report", visit.relative(run.path))],
        run=run,
        changed=changed,
        has_report=bool(report_of(visit.project, run)),
    )


def _ready_the_plan(visit: Visit, fit: RunEntry) -> None:
    """A plan's first answer compiles its model, which can be done while the report is being read."""
    if (fit.path / "inputs" / "programmes.csv").is_file():
        draft = PlanDraft(visit.project, fit.path / "inputs")
        visit.site.planner.ahead(draft.version, plan_effect, fit.path, fit.digest, draft.changes)


def report_alone(visit: Visit) -> Response:
    if page := report_of(visit.project, run_named(visit.runs, visit.part("run"))):
        return visit.show_stored(page)
    raise refusal("errors.no_page", status=404)


def rebuild(visit: Visit) -> Response:
    run = run_named(visit.runs, visit.part("run"))
    return visit.start("report", [export_step(visit, run)], visit.address("results", run.key))


def indicators(visit: Visit) -> Response:
    run = run_named(visit.runs, visit.part("run"))
    if not run.has_indicators:
        return visit.go(visit.address("results", run.key))
    asked = (visit.asked("measure"), visit.asked("group"), visit.asked("year"))
    view = visit.ask(run.digest, indicator_view, run.path, run.digest, *asked)
    official = "shown" if run.fits_official else "fitted"
    commands = [command("fit", visit.project.key, official=official, out="NEW_RUN")]
    return visit.show("indicators.html", "results", commands, run=run, changed=changed_inputs(visit, run), view=view)

"""Fit: one button, and the progress of whichever job a project has."""

from typing import Any

from starlette.responses import Response

from ...studies.settings import SamplerSettings, read_toml
from .. import jobs, typed
from ..answers.edits import set_official
from ..answers.runs import failures_of
from ..pace import pace_of
from ..projects import read_json
from ..stored_runs import RunEntry, latest_fit, next_run
from ..visit import Visit, command_of
from ..workers import NotYet
from .results import changed_inputs

_METHODS = ("auto", "nuts", "importance", "smc")
_OF_A_MODELS_CODE = ("user_model", "models", "simulator", "ode", "general")
# The tab under which each kind of job shows its progress.
_TABS = {"update": "results", "report": "results", "export": "share", "compare": "compare", "lhs": "compare"}
_TABS |= {"fit": "fit", "scenario": "plan", "allocation": "plan"}


def _fit_step(visit: Visit) -> jobs.Step:
    options: dict[str, Any] = {}
    if visit.typed("harder") and (fit := latest_fit(visit.runs)):
        options |= more_careful_than(fit)
    if method := visit.typed("method"):
        options["method"] = method
    if draws := visit.typed("draws"):
        options["draws"] = round(typed.amount(draws, "draws"))
    if visit.typed("refits"):
        options["refits"] = True
    if visit.site.scheduler:
        options["scheduler"] = visit.site.scheduler
    return jobs.Step("fit", visit.project.key, visit.relative(next_run(visit.project, "fit")), options)


def more_careful_than(fit: RunEntry) -> dict[str, Any]:
    """Chains twice as long as those of the fit's last attempt, and a smaller step."""
    asked = read_toml(fit.path / "inputs" / "study.toml").get("sampler", {})
    last = SamplerSettings().model_dump() | asked | (read_json(fit.path / "run.json").get("sampler") or {})
    return {"draws": 2 * last["draws"], "tune": 2 * last["tune"], "target_accept": (1 + last["target_accept"]) / 2}


def ready(visit: Visit) -> Response:
    job = visit.job
    if job and job.is_active and not visit.refused:
        return progress(visit)
    visit.need_agreement()
    fit = latest_fit(visit.runs)
    try:
        facts = visit.study()
    except NotYet:
        if fit:  # What to do next depends on whether the inputs have changed.
            raise
        facts = None
    failures = visit.ask(fit.digest, failures_of, fit.path) if fit and not fit.trusted else []
    return visit.show(
        "fit.html",
        "fit",
        [] if visit.refused else [command_of(_fit_step(visit))],
        facts=facts,
        fit=fit,
        failures=failures,
        changed=changed_inputs(visit, fit),
        job=job if job and job.kind == "fit" else None,
        methods=_METHODS,
    )


def start(visit: Visit) -> Response:
    step = _fit_step(visit)
    return visit.start("fit", [step], visit.address("results", step.out.rpartition("/")[2]))


def switch_official(visit: Visit) -> Response:
    """Have the study fit its official estimates, or only show them, and fit it again."""
    visit.refuse_if_stale()
    jobs.refuse_if_busy(visit.project)
    edit = visit.site.reader.now(set_official, visit.folder, visit.typed("official"))
    with visit.editing():
        visit.write(edit.name, edit.content, edit.replaces)
    return start(visit)


def progress(visit: Visit) -> Response:
    """A job while it runs and if it fails. One that is done leads on to what it made."""
    job = visit.job
    if job is None:
        return visit.go(visit.address("fit"))
    if job.state == "done":
        return visit.go(job.then)
    usual = next((run.seconds for run in visit.runs if run.kind == job.kind), None)
    ahead = [each for each in jobs.queue(visit.site.shelf) if each.spec["asked"] < job.spec["asked"]]
    commands = [command_of(step) for step in job.steps]
    pace = pace_of(job, usual)
    return visit.show("job.html", _TABS[job.kind], commands, job=job, pace=pace, ahead=ahead, mend=_where_to_mend(job))


def _where_to_mend(job: jobs.Job) -> tuple[str, ...]:
    """The screen on which the first fault of a job's input can be put right. None mends a model's own code."""
    if job.faults and job.faults[0].code.partition(".")[0] in _OF_A_MODELS_CODE:
        return ()
    if job.kind == "allocation":
        return "plan", "budget"
    if job.kind not in ("fit", "update"):
        return (_TABS[job.kind],)
    if any(fault.file.startswith("targets") for fault in job.faults[:1]) or job.kind == "update":
        return ("review",)
    has_own_settings = job.steps[0].options.keys() & {"method", "draws"}
    return ("fit",) if has_own_settings else ("assumptions",)


def cancel(visit: Visit) -> Response:
    with visit.site.shelf.locked():
        if (job := visit.job) and job.id == visit.typed("job"):
            jobs.cancel(job)
    return visit.go(visit.address("job"))


def try_again(visit: Visit) -> Response:
    job = visit.job
    if job is None or job.id != visit.typed("job") or job.state not in ("failed", "cancelled"):
        return visit.go(visit.address("job"))
    return visit.start(job.kind, job.steps, job.then)

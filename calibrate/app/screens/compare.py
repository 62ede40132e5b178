"""Compare: any two runs, or one against LHS filtering."""

from pathlib import Path
from typing import Any

from starlette.responses import Response

from .. import typed
from ..answers.runs import failures_of
from ..jobs import Step
from ..projects import read_json
from ..stored_runs import RunEntry, latest_fit, next_run, run_named
from ..visit import Visit, command
from ..wording import refusal

# Left to itself, LHS would solve so large a model two million times, and keep nothing.
_SAMPLES_FOR_A_COUNTRY = "50,000"


def _folder(visit: Visit, first: str, second: str) -> Path:
    return visit.project.path / "comparisons" / f"{first}-and-{second}"


def _is_current(visit: Visit, first: RunEntry, second: RunEntry) -> bool:
    """Whether the two have been compared since either was made."""
    page = _folder(visit, first.key, second.key) / "comparison.html"
    return page.is_file() and page.stat().st_mtime >= max(first.made, second.made).timestamp()


def choose(visit: Visit) -> Response:
    runs = visit.runs
    fit = latest_fit(runs)
    if not runs:
        return visit.show("no_run.html", "compare", [command("fit", visit.project.key, out="RUN")])
    made = {entry.name for entry in visit.project.path.glob("comparisons/*")}
    pairs = ((first, second) for first in runs for second in runs if _folder(visit, first.key, second.key).name in made)
    commands = [command("lhs", visit.project.key, out="LHS_RUN"), command("compare", "RUN", "LHS_RUN", out="FOLDER")]
    earlier = [pair for pair in pairs if _is_current(visit, *pair)]
    fit = fit or runs[0]
    samples = _SAMPLES_FOR_A_COUNTRY if fit.has_indicators else ""
    return visit.show("compare.html", "compare", commands, runs=runs, fit=fit, earlier=earlier, samples=samples)


def start(visit: Visit) -> Response:
    first = run_named(visit.runs, visit.typed("first"))
    steps = []
    if visit.typed("against") == "lhs":
        second = next_run(visit.project, "lhs")
        key = second.name
        options: dict[str, Any] = {"scheduler": visit.site.scheduler} if visit.site.scheduler else {}
        if samples := visit.typed("samples"):
            options["samples"] = round(typed.amount(samples, "samples"))
        # The run's own inputs, so that the methods are all that differ.
        steps.append(Step("lhs", visit.relative(first.path / "inputs"), visit.relative(second), options))
    else:
        other = run_named(visit.runs, visit.typed("second"))
        second, key = other.path, other.key
        if other == first:
            raise refusal("compare.same_run", field="second")
        if _is_current(visit, first, other):
            return visit.go(visit.address("compare", first.key, key))
    out = visit.relative(_folder(visit, first.key, key))
    steps.append(Step("compare", [visit.relative(first.path), visit.relative(second)], out, {"force": True}))
    return visit.start("lhs" if steps[1:] else "compare", steps, visit.address("compare", first.key, key))


def _pair(visit: Visit) -> tuple[RunEntry, RunEntry, Path]:
    first, second = (run_named(visit.runs, visit.part(name)) for name in ("first", "second"))
    if not _is_current(visit, first, second):
        raise refusal("errors.no_page", status=404)
    return first, second, _folder(visit, first.key, second.key)


def comparison(visit: Visit) -> Response:
    first, second, folder = _pair(visit)
    failed = next((run for run in (second, first) if run.kind == "lhs" and not run.trusted), None)
    lhs = None
    if failed:
        record = read_json(failed.path / "run.json")
        reasons = visit.ask(failed.digest, failures_of, failed.path)
        lhs = {"accepted": record.get("accepted") or 0, "samples": record.get("samples") or 0, "reasons": reasons}
    commands = [command("compare", *(visit.relative(run.path) for run in (first, second)), out=visit.relative(folder))]
    return visit.show("comparison.html", "compare", commands, first=first, second=second, lhs=lhs)


def page_alone(visit: Visit) -> Response:
    return visit.show_stored(_pair(visit)[2] / "comparison.html")

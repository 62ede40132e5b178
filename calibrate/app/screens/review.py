"""Review: every target in a small plot, and leaving some out for a reason."""

from starlette.responses import Response

from ..answers.edits import leave_out
from ..answers.plots import review_plots
from ..visit import Visit, command
from ..wording import Said, refusal


def all_targets(visit: Visit) -> Response:
    visit.site.reader.ahead(visit.version, review_plots, visit.folder)
    facts = visit.study()
    plots = visit.ask(visit.version, review_plots, visit.folder)
    commands = [command("check", visit.project.key)]
    of_source = [Said(str(text), severity) for severity, text in visit.project.notes.get("of_source", [])]
    has_code = any(visit.project.path.glob("*.py"))
    return visit.show(
        "review.html", "review", commands, facts=facts, plots=plots, of_source=of_source, has_code=has_code
    )


def chosen_targets(visit: Visit) -> Response:
    facts = visit.study()
    rows = [row for row in facts.targets if row.label in _labels(visit)]
    if not rows:
        raise refusal("review.no_such_row", status=404)
    return visit.show("target.html", "review", [command("check", visit.project.key)], rows=rows)


def _labels(visit: Visit) -> list[str]:
    return visit.request.query_params.getlist("target")


def leave_out_or_fit(visit: Visit) -> Response:
    is_put_back = visit.typed("do") == "fit"
    reason = "" if is_put_back else " ".join(visit.typed("reason").split())
    if not (reason or is_put_back):
        raise refusal("review.reason_needed", field="reason")
    visit.refuse_if_stale()
    edit = visit.site.reader.now(leave_out, visit.folder, _labels(visit), reason)
    with visit.editing():
        visit.write(edit.name, edit.content, edit.replaces)
    return visit.go(visit.address("review", done="put_back" if is_put_back else "left_out", kept=edit.replaces))

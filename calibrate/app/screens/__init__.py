"""The screens, a module for each, and their addresses.

A route is a method, an address and a screen. A form's route also names the screen that shows it again after a refusal.
"""

from ..visit import Screen
from . import assumptions, compare, data, fit, plan, projects, results, review, share

_IN = "/projects/{project}"

ROUTES: list[tuple[str, str, Screen] | tuple[str, str, Screen, Screen]] = [
    ("GET", "/", projects.all_projects),
    ("GET", "/new", projects.new),
    ("POST", "/new", projects.create, projects.new),
    ("POST", "/restore", projects.restore, projects.all_projects),
    ("GET", _IN, projects.open_project),
    ("GET", f"{_IN}/manage", projects.manage),
    ("POST", f"{_IN}/rename", projects.rename, projects.manage),
    ("POST", f"{_IN}/copy", projects.copy, projects.manage),
    ("POST", f"{_IN}/delete", projects.delete, projects.manage),
    ("GET", f"{_IN}/agree", projects.code_to_agree_to),
    ("POST", f"{_IN}/agree", projects.agree),
    ("GET", f"{_IN}/data", data.start),
    ("POST", f"{_IN}/data", data.drop, data.start),
    ("POST", f"{_IN}/data/figure", data.type_figure, data.start),
    ("GET", f"{_IN}/data/{{upload}}", data.reading),
    ("POST", f"{_IN}/data/{{upload}}", data.confirm, data.reading),
    ("POST", f"{_IN}/data/{{upload}}/discard", data.discard),
    ("GET", f"{_IN}/review", review.all_targets),
    ("GET", f"{_IN}/review/row", review.chosen_targets),
    ("POST", f"{_IN}/review/row", review.leave_out_or_fit, review.chosen_targets),
    ("GET", f"{_IN}/assumptions", assumptions.all_assumptions),
    ("GET", f"{_IN}/assumptions/edit", assumptions.one_assumption),
    ("POST", f"{_IN}/assumptions/edit", assumptions.change, assumptions.one_assumption),
    ("POST", f"{_IN}/assumptions/reset", assumptions.reset, assumptions.all_assumptions),
    ("GET", f"{_IN}/fit", fit.ready),
    ("POST", f"{_IN}/fit", fit.start, fit.ready),
    ("POST", f"{_IN}/fit/official", fit.switch_official, results.report),
    ("GET", f"{_IN}/job", fit.progress),
    ("POST", f"{_IN}/job/cancel", fit.cancel),
    ("POST", f"{_IN}/job/again", fit.try_again),
    ("GET", f"{_IN}/results", results.report),
    ("GET", f"{_IN}/results/{{run}}", results.report),
    ("GET", f"{_IN}/results/{{run}}/report", results.report_alone),
    ("GET", f"{_IN}/results/{{run}}/indicators", results.indicators),
    ("POST", f"{_IN}/results/{{run}}/rebuild", results.rebuild, results.report),
    ("GET", f"{_IN}/compare", compare.choose),
    ("POST", f"{_IN}/compare", compare.start, compare.choose),
    ("GET", f"{_IN}/compare/{{first}}/{{second}}", compare.comparison),
    ("GET", f"{_IN}/compare/{{first}}/{{second}}/page", compare.page_alone),
    ("GET", f"{_IN}/plan", plan.plan),
    ("POST", f"{_IN}/plan", plan.change, plan.plan),
    ("GET", f"{_IN}/plan/budget", plan.budget),
    ("POST", f"{_IN}/plan/budget", plan.allocate, plan.budget),
    ("GET", f"{_IN}/share", share.files),
    ("POST", f"{_IN}/share", share.prepare, share.files),
    ("GET", f"{_IN}/share/project.zip", share.whole_project),
    ("GET", f"{_IN}/share/{{run}}/{{file}}", share.download),
]

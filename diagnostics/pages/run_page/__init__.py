"""The report: one offline HTML file, and its figures and tables as files of their own."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain, count
from typing import Any

from ....core.wording import spelt_for_pages
from ...render.blocks import Figure, Section, Table
from ...render.page import render_page, run_banner
from ...stored.stored_run import StoredRun
from . import advice, allocation, changes, decisions, fit, meanings, official, opening
from .brief import brief_files
from .contents import ReportWarning, blocks_of, sections_of
from .view import RunView

__all__ = ["ReportWarning", "render_report", "render_summary", "report_files"]


@spelt_for_pages()
def render_report(run: StoredRun) -> str:
    """A run's `report.html`."""
    view = RunView(run)
    return render_page("report.html", **_first_screen(view), sections=sections_of(view))


def render_summary(run: StoredRun) -> str:
    """The first screen and the fit to each target, as a fragment of HTML for a notebook."""
    view = RunView(run)
    targets = Section("fit", "", blocks_of(view, fit.targets_table))
    return render_page("summary.html", **_first_screen(view), sections=[targets])


@spelt_for_pages()
def report_files(
    run: StoredRun, *, budget: float | None = None, willingness_to_pay: float | None = None
) -> dict[str, bytes]:
    """The report and its exports, by their paths in a run's folder."""
    from ...render.figure_files import figure_files, has_drawing  # A fit needs neither of these.
    from ...render.workbook import workbook

    view = RunView(run, budget, willingness_to_pay)
    first = _first_screen(view)
    sections = sections_of(view)
    files = {"report.html": render_page("report.html", **first, sections=sections).encode()}

    opening_sections = filter(None, [first["update"], first["official"], Section("", "Main results", first["answers"])])
    # Apart from its page, a table that stands straight under a section's heading needs that heading.
    named = [
        replace(block, title=block.title or section.title)
        for section in (*opening_sections, *sections)
        for block in section.blocks
        if isinstance(block, Figure | Table) and block.name
    ]
    for block in filter(has_drawing, named):
        for suffix, content in figure_files(block, run.record.title, run.converged).items():
            files[_unused_path(f"exports/{block.name}.{suffix}", files)] = content
    files |= {f"exports/brief.{suffix}": content for suffix, content in brief_files(view).items()}
    for name, content in decisions.draw_files(view):
        files[_unused_path(f"exports/{name}", files)] = content
    tables = [block for block in named if isinstance(block, Table)]
    files["exports/tables.xlsx"] = workbook(tables, run.record.title, run.converged)
    return files


def _unused_path(path: str, taken: Iterable[str]) -> str:
    """The path, with a number if need be. On Windows and macOS, names that differ only in case are one file."""
    folded = {each.casefold() for each in taken}
    stem, _, suffix = path.rpartition(".")
    numbered = (f"{stem}_{number}.{suffix}" for number in count(2))
    return next(each for each in chain([path], numbered) if each.casefold() not in folded)


def _first_screen(view: RunView) -> dict[str, Any]:
    record = view.run.record
    source = record.official.source if record.official else ""
    changed = None
    advised = (advice.leading_options, official.advice_if_right)
    if record.allocation:
        advised = (official.allocation_as_a_whole,)
        changed = Section("allocation", allocation.title(view), blocks_of(view, allocation.opening))
    elif record.scenario:
        changed = Section("scenario", "What this scenario changed", blocks_of(view, changes.scenario_changes))
    elif record.update:
        changed = Section("update", "What the new data changed", blocks_of(view, changes.update_changes))
    return {
        "title": record.title,
        "lead": allocation.question(view),
        "preface": blocks_of(view, official.preface),
        "verdict": run_banner(view.run),
        "update": changed,
        "official": Section("official", f"Beside {source}", blocks_of(view, official.beside_ours)),
        "answers": blocks_of(view, opening.answers, meanings.meanings_table),
        "advice_title": "Value for money" if record.allocation else "Best value",
        "advice": blocks_of(view, *advised, opening.basis_of_advice),
        "caveats": blocks_of(view, opening.caveats, meanings.limits),
    }

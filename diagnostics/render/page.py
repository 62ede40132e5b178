"""A whole page: its banner, which says whether it can be trusted, and its filled template.

Everything is escaped, unless it is Markup that this package made.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from jinja2 import Environment
from markupsafe import Markup, escape

from ...core.wording import sentences
from ..stored.names import Names
from ..stored.record import RunRecord
from ..stored.stored_run import StoredRun
from .blocks import MOST_ROWS
from .templating import templates_beside


def render_page(template: str, **context: Any) -> str:
    """Fill a template of templates/. `base.html` is a whole page, from `title`, `lead`, `verdict` and `sections`."""
    return _environment().get_template(template).render(**context)


@cache
def _environment() -> Environment:
    environment = templates_beside(__file__)
    environment.filters["kind"] = lambda item: type(item).__name__
    environment.filters["typeset"] = _typeset
    environment.globals["MOST_ROWS"] = MOST_ROWS
    return environment


def _typeset(text: str) -> Markup:
    """In a table, an interval stays on one line, and only a very long word, such as an address, may be broken."""
    if found := re.fullmatch(r"(\S+) (\(\S{1,14} to \S{1,14}\))", text):
        return Markup('{} <span class="whole">{}</span>').format(*found.groups())
    return Markup('<span class="long">{}</span>').format(text) if re.search(r"\S{28}", text) else escape(text)


@dataclass(frozen=True)
class Banner:
    """The verdict at the top of a page."""

    trusted: bool
    title: str
    sentences: Sequence[str]


def run_banner(run: StoredRun) -> Banner:
    """Whether a run's draws can be trusted, with the checks that they passed or failed."""
    if not run.converged:
        failures = sentences(run.record.failures, Names.of(run).for_pages())
        return Banner(False, "NOT TRUSTED: this run failed its checks. Do not use its numbers.", failures)
    detail = f"{_checks_passed(run.record)} That vouches for the sampling, not the model."
    return Banner(True, "The draws passed every check.", [detail])


def _checks_passed(record: RunRecord) -> str:
    effective = f"at least {record.ess_min or 0:,.0f} effective draws"
    if record.method == "smc":
        return f"{populations_agree(record)}, with {effective}."
    if record.pareto_k is not None:
        return f"The importance weights are reliable (Pareto k {record.pareto_k:.2f}), with {effective}."
    if record.rhat_max is not None:
        return f"The chains agree (R-hat at most {record.rhat_max:.3f}), with {effective} and no divergences."
    if record.method == "lhs" and record.accepted is not None and record.samples is not None:
        return f"{record.accepted:,} of {record.samples:,} samples fit every window."
    return f"There are {effective}."


def populations_agree(record: RunRecord) -> str:
    """A clause that says that SMC's independent populations of particles agree."""
    count = record.smc.clouds if record.smc else "The"
    rhat = "" if record.rhat_max is None else f" (R-hat at most {record.rhat_max:.3f})"
    return f"{count} independent sets of particles agree{rhat}"

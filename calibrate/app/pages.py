"""The app's templates. Everything is escaped, but for the plots that the report's own code draws."""

import operator
from collections.abc import Iterable
from datetime import datetime
from functools import cache
from typing import Any

from jinja2 import Environment

from ...diagnostics.render.templating import templates_beside
from .wording import say, term


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(**context)


@cache
def _environment() -> Environment:
    environment = templates_beside(__file__)
    words: dict[str, Any] = {"say": say, "term": term}
    environment.globals.update(words)
    environment.filters.update(when=_when, worded=_worded, merged=operator.or_)
    return environment


def _worded(names: Iterable[str], topic: str = "") -> dict[str, str]:
    """A menu of these names, in a topic's words or as they are."""
    return {name: term(topic, name) if topic else name for name in names}


def _when(moment: datetime) -> str:
    month = say("app.months").split()[moment.month - 1]
    return say("app.when", day=moment.day, month=month, year=moment.year, time=f"{moment:%H:%M}")

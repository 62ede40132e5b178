"""One printed page for someone who decides. Each part has a share of it, and says what it leaves to the report."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from textwrap import shorten
from typing import TYPE_CHECKING

import numpy as np

from ....core.names import capital, plain_unit
from ....core.words import brief_estimate, counted, estimate, unit_in_words
from ...render.banner import Banner, run_banner
from ...render.blocks import Block, Bullets, Cell, Figure, Table, Text
from ...render.html import render_page
from ...render.panels import BLUE, Panel
from ...stored.pooled import Headline
from . import choices, results
from .contents import blocks_of
from .opening import STRUCTURE, assumptions, warnings_of
from .scenario import changed_inputs
from .subject import Subject
from .update import headlines_before, news_in_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In printed lines of about this many letters.
_LETTERS = 105
_ANSWER_LINES, _ADVICE_LINES, _CHANGE_LINES, _CAVEAT_LINES = 12, 4, 7, 12
_PASSED = Banner(True, "The fit passed every check.", ["That vouches for the arithmetic, and not for the model."])


def render_brief(subject: Subject) -> str:
    info = subject.record.info
    heading = {"title": _cut(info["title"], 1), "lead": _cut(info.get("question") or "", 2)}
    if not subject.record.converged:
        title = "NOT TRUSTED: this run failed its checks, so it gives no answer. Base no decision on it."
        verdict = Banner(False, title, _within(run_banner(subject.record).sentences, 20, "reason"))
        return render_page("base.html", **heading, verdict=verdict, sections=[])
    parts = {part.__name__: blocks_of(subject, part) for part in (answer, figure, changes, caveats)}
    return render_page("brief.html", **heading, verdict=_PASSED, **parts)


def _cut(text: str, lines: float) -> str:
    return shorten(text, int(lines * _LETTERS), placeholder=" …")


def _lines(text: str) -> int:
    return -(-len(text) // _LETTERS)


def _within(sentences: Iterable[str], lines: int, noun: str) -> list[str]:
    """The first sentences that fit, and the count of the rest."""
    given, kept = [_cut(sentence, lines - 1) for sentence in sentences], []
    for sentence in given:
        if sum(map(_lines, [*kept, sentence])) >= lines + (len(kept) == len(given) - 1):
            return [*kept, f"The full report has {counted(len(given) - len(kept), f'more {noun}')}."]
        kept.append(sentence)
    return kept


def answer(subject: Subject) -> Iterator[Block]:
    if subject.has_enough_draws:
        advice = [*choices.budget_in_words(subject), *choices.advice_in_words(subject)]
        yield from map(Text, _within(advice, _ADVICE_LINES + 1, "piece of advice"))
    if not subject.headlines:
        yield from _parameters(subject)
        return
    rows, before, used = [], headlines_before(subject), 0
    for headline in subject.headlines:
        own, shared = subject.own_and_shared(headline)
        unit = unit_in_words(headline.unit)
        under = _cut(". ".join(filter(None, [f"{headline.label}{f' ({unit})' * bool(unit)}", shared])), 2)
        used += 1 + (len(own) > _LETTERS / 2) + _lines(under) * (not rows or rows[-1]["Result"].under != under)
        if used > _ANSWER_LINES:
            break
        row = {"Result": Cell(_cut(own, 1), under=under), "Estimate (95% interval)": _with_interval(subject, headline)}
        rows.append(row | {"Before": _before(subject, headline, before)} if before else row)
    outcomes = [headline.outcome for headline in subject.headlines]
    if outcomes[len(rows) :]:  # Part of a list would pass for all of it, so only the first is ever cut.
        rows = rows[: outcomes.index(outcomes[len(rows)]) or None]
    left = len(subject.headlines) - len(rows)
    more = f" The full report has {counted(left, 'more main result')}." * bool(left)
    yield Table("", "", rows, unfolded=len(rows))
    yield Text(f"If the model is right, the true value lies in its interval with 95% probability.{more}", "note")


def _before(subject: Subject, headline: Headline, before: Mapping[tuple[str, str], list[float]]) -> str:
    if headline.key in before:
        return estimate(*before[headline.key], effective=subject.effective)
    changed = (subject.record.info.get("scenario") or {}).get("changes", [])
    return "the same" if any((c["name"], c["cell"]) == headline.key and not c["differs"] for c in changed) else "none"


def _with_interval(subject: Subject, headline: Headline) -> str:
    if headline.chance:
        return f"{subject.percent(headline.centre / 100)} chance"
    middle, interval = brief_estimate(*headline.summary, headline.unit, subject.effective, headline.draws)
    undefined = f", undefined in {subject.percent(headline.undefined)} of draws" * bool(headline.undefined)
    return f"{middle}{f' ({interval})' * bool(interval)}{undefined}"


def _parameters(subject: Subject) -> Iterator[Block]:
    shown = subject.priors[: _ANSWER_LINES // 2]
    rows = [
        {
            "Parameter": replace(cell := subject.parameter_cell(at), text=_cut(cell.text, 0.6)),
            "Estimate (95% interval)": subject.estimate(row[end] for end in ("median", "low", "high")),
        }
        for at, row in enumerate(shown)
    ]
    which = "its parameters" if len(shown) == len(subject.priors) else "its first parameters"
    yield Text(f"This model names no main result. These are {which}.")
    yield Table("", "", rows, unfolded=len(rows))


def figure(subject: Subject) -> Iterator[Block]:
    """The model through the surveys, if it has time. Otherwise the spread of the first result or parameter."""
    drawn = [each for each in results.trajectories(subject) if isinstance(each, Figure) and each.panels]
    if drawn:
        chosen = max(drawn, key=lambda each: len(each.legend))  # Surveys add to a legend.
        panel = chosen.panels[0]
        title = _cut(f"{chosen.title}: {panel.title}", 0.9)
        yield replace(chosen, title=title, panels=[replace(panel, title="")], caption="")
        return
    headline = next((each for each in subject.varying if not each.chance), None)
    title = subject.headline_name(headline) if headline else subject.words.beside_name(subject.names[0])
    draws, unit = (headline.draws, headline.unit) if headline else (subject.posterior[:, 0], subject.priors[0]["unit"])
    if (draws := draws[np.isfinite(draws)]).size:
        alt = f"How likely each value is, from {estimate(*np.quantile(draws, (0.5, 0.025, 0.975)))}."
        panel = Panel("", partial(_draw_spread, draws), capital(plain_unit(unit)), "Chance (percent)", alt)
        yield Figure("", _cut(title, 1.3), [panel])


def _draw_spread(draws: np.ndarray, axes: "Axes") -> None:
    counts, edges = np.histogram(draws, 24, tuple(np.quantile(draws, (0.002, 0.998))))
    axes.stairs(100 * counts / len(draws), edges, fill=True, color=BLUE, alpha=0.7)


def changes(subject: Subject) -> Iterator[Block]:
    info, fitted = subject.record.info, int(np.count_nonzero(subject.record.targets["weight"]))
    if info.get("scenario"):
        sentences = [f"{name} went from {old} to {new}." for name, old, new in changed_inputs(subject)]
        sentences = [*(sentences or ["No input was changed."]), "The fit to the surveys is the same."]
    elif update := info.get("update"):
        sentences = [_largest_move(subject, update["changes"]), *news_in_words(subject, 1, with_odds=False)]
    else:
        sentences = [f"This is a first fit, to {counted(fitted, 'figure')}, so there is no earlier answer."]
    yield Bullets("", _within(map(subject.words.reworded, filter(None, sentences)), _CHANGE_LINES, "change"))


def _largest_move(subject: Subject, changed: list[dict]) -> str:
    shifts = [abs(each["shift"]) for each in changed if each["headline"] and each["shift"] is not None]
    if not shifts:
        return ""
    return f"The main result that moved most did so by {subject.percent(max(shifts))} of its earlier interval's width."


def caveats(subject: Subject) -> Iterator[Block]:
    info = subject.record.info
    conflicts = (info.get("update") or {}).get("conflicts") or []
    # Each list has its gravest first, and neither may crowd the other out.
    own, warnings = info.get("caveats") or [], [*warnings_of(subject), *conflicts[:1]]
    sentences = [*own[:1], *warnings[:1], *own[1:], *warnings[1:], *assumptions(subject), STRUCTURE]
    yield Bullets("", _within(map(subject.words.reworded, sentences), _CAVEAT_LINES, "caveat"))

"""Publishers give a survey's totals beside their parts, and the same people must be fitted only once."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from ...core.names import plain_name
from ..surveillance.groups import people_in
from ..surveillance.wording import listing
from .target import Target


def counted_once(targets: Sequence[Target], notes: list[str]) -> list[Target]:
    """A total gets weight 0 where its survey's other rows make it up. Any other overlap is named."""
    surveys: dict[tuple[object, ...], list[Target]] = defaultdict(list)
    for target in targets:
        if target.is_fitted and people_in(target.query.group):
            surveys[replace(target.query, group=""), target.place, target.source].append(target)
    totals: list[Target] = []
    covered: dict[tuple[str, str], list[Target]] = defaultdict(list)
    overlapping: dict[str, set[str]] = defaultdict(set)
    for rows in surveys.values():
        people = {row.query.group: people_in(row.query.group) for row in rows}
        parts = {whole: [part for part in people if people[part] < people[whole]] for whole in people}
        made_up = {whole for whole in people if people[whole] == set().union(*map(people.__getitem__, parts[whole]))}
        for row in (row for row in rows if row.query.group in made_up):
            totals.append(row)
            finest = sorted(set(parts[row.query.group]) - made_up, key=lambda part: (part != "women", part))
            finest = [plain_name(part, {}) for part in finest]
            covered[row.query.group, " and ".join(finest) if len(finest) == 2 else listing(finest, 6)].append(row)
        fitted = people.keys() - made_up
        for group in fitted:
            if any(people[group] & people[other] for other in fitted - {group}):
                overlapping[rows[0].query.measure].add(group)
    for (_, finest), rows in covered.items():
        others = f" (and {len(rows) - 1} more of that group)" if len(rows) > 1 else ""
        why = f"the rows for {finest} count the same people"
        notes.append(f"{rows[0].name}{others} is shown and not fitted, since {why}.")
    for measure, groups in overlapping.items():
        notes.append(
            f"The rows of {measure} for {listing(sorted(groups), 8)} overlap within one survey, and each is fitted as "
            "if it were of other people. --group chooses among them."
        )
    return [replace(target, weight=0.0) if target in totals else target for target in targets]

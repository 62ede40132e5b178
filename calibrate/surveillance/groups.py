from ...core.groups import Group


def people_in(group: str) -> frozenset[tuple[str, int]]:  # TEMPORARY: use Group.parse(group).members
    return Group.parse(group).members

"""The rule by which a figure counts as assumed, where its row does not say."""


def says_assumed(source: str) -> bool:
    """Whether a row with this source rests on an assumption: the source is empty, or starts with "Assumed"."""
    source = source.strip().casefold()
    return not source or source.startswith("assumed")

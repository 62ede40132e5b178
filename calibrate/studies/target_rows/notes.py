from ..target_notes import remarks_as_notes  # noqa: F401  # FORWARD

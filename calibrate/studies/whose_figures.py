from .target_notes import whose_figures  # noqa: F401  # FORWARD

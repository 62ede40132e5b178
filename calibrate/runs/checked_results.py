from .finishing import checked_results  # noqa: F401  # FORWARD

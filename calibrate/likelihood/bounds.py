from .windows import bounds_at, reported_bounds  # noqa: F401  # FORWARD

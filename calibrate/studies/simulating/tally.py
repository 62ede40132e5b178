from .runner import duration  # noqa: F401  # FORWARD

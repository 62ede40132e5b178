from ..nuts import stricter  # noqa: F401  # FORWARD

from ..updating import surprise  # noqa: F401  # FORWARD

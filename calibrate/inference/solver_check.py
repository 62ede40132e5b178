from .solver import TOLERANCE  # noqa: F401  # FORWARD

from .solver import finer  # noqa: F401  # FORWARD

from .trace import Chosen  # noqa: F401  # FORWARD

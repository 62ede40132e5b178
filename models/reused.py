from .model import Reused  # noqa: F401  # FORWARD

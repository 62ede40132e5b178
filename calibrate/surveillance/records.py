from .estimates import Estimate  # noqa: F401  # FORWARD

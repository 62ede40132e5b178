from .choice import Stake  # noqa: F401  # FORWARD

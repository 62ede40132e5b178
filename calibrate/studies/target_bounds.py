from .target import exact_interval  # noqa: F401  # FORWARD
from .target import with_spread  # noqa: F401  # FORWARD

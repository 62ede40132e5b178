from .maths import bounded  # noqa: F401  # FORWARD
from .maths import interval_at  # noqa: F401  # FORWARD
from .maths import unbounded  # noqa: F401  # FORWARD

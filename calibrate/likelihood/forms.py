from .families import FAMILIES as FORMS  # noqa: F401  # FORWARD
from .families import Interval  # noqa: F401  # FORWARD

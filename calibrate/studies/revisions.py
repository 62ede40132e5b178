from .double_counting import missing_from  # noqa: F401  # FORWARD
from .double_counting import older_than  # noqa: F401  # FORWARD

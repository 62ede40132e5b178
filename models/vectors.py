from .parameters import Support  # noqa: F401  # FORWARD
from .parameters import Vector  # noqa: F401  # FORWARD
from .parameters import entries_of  # noqa: F401  # FORWARD
from .parameters import entry_name  # noqa: F401  # FORWARD
from .parameters import positions_of  # noqa: F401  # FORWARD

from ..target_columns import BOUNDED, COUNTED, ERRORS, FIGURES, FIRST_COLUMNS, LATER_COLUMNS  # noqa: F401  # FORWARD
from ..target_columns import NOT_USED, SETTINGS, TargetRow, read_rows  # noqa: F401  # FORWARD

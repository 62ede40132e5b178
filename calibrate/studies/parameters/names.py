from ..study_parameters import ParameterNames as Names  # noqa: F401  # FORWARD
from ..study_parameters import as_name  # noqa: F401  # FORWARD

from ..importance import Importance  # noqa: F401  # FORWARD

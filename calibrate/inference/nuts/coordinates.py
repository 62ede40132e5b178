from ..nuts import Coordinates  # noqa: F401  # FORWARD

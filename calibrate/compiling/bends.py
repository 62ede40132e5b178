from .transport import Shear as Bend  # noqa: F401  # FORWARD
from .transport import TransportMap as Bends  # noqa: F401  # FORWARD
from .transport import squash as squashed  # noqa: F401  # FORWARD

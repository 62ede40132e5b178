from .posterior import FEWEST_DRAWS, Headline, by_draw  # noqa: F401  # FORWARD
from .posterior import Posterior as Pooled  # noqa: F401  # FORWARD

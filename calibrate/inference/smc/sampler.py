from ..smc import Smc  # noqa: F401  # FORWARD

from .advice import Decision as StoredDecision  # noqa: F401  # FORWARD
from .advice import decisions_in  # noqa: F401  # FORWARD

from .job import Checkpoints  # noqa: F401  # FORWARD

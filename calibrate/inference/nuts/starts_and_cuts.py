from ..nuts import judge_chains as judged_sample  # noqa: F401  # FORWARD
from ..search import starting_points  # noqa: F401  # FORWARD

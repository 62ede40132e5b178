from .results import faults_in_saving, rehearse  # noqa: F401  # FORWARD

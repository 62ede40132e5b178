from .survey_value import Worth  # noqa: F401  # FORWARD

from .fit import survey_title  # noqa: F401  # FORWARD

from .changes import changed_inputs, scenario_in_words  # noqa: F401  # FORWARD

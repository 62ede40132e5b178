from contextlib import nullcontext as gradient_compiled_ahead  # noqa: F401  # TEMPORARY: verbs/fit.py drops it

from .files import UNTRUSTED, as_csv, rearmed  # noqa: F401  # FORWARD

from ..target_dates import Dates, When  # noqa: F401  # FORWARD

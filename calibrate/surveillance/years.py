from ..tables.dates import DATE_ORDERS, YEARS, Years, date_order, find_years, is_doubtful_date  # noqa: F401  # FORWARD
from ..tables.dates import is_time, is_year, month_number, span_text  # noqa: F401  # FORWARD
from ..tables.dates import years_asked as years_flag  # noqa: F401  # FORWARD

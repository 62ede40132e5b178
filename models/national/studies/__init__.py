"""A study for each country of `index.csv`, made from the tables beside it. scripts/country_tables rebuilds those."""

from .country import Country
from .shipped import country_with, files_of

__all__ = ["Country", "country_with", "files_of"]

"""Reads Spectrum files (.PJNZ), in which national teams keep their data and their official estimates.

`archive` unzips in memory, `blocks` and `epp` parse the members, and `projection` knows where each quantity lies.
`surveys`, `routine` and `observations` turn the data into targets. docs/guides/spectrum.md is the manual.
"""

from .archive import is_spectrum_file
from .observations import read_observations
from .projection import Projection, opened_projection

__all__ = ["Projection", "is_spectrum_file", "opened_projection", "read_observations"]

"""`data`: a surveillance file's rows as targets."""

from ..surveillance import Reading, Selection, read_surveillance
from ..tables import Source


def data(file: Source, select: Selection | None = None) -> Reading:
    """Read a publisher's table of surveillance data as targets.

    Args:
        file: A CSV, TSV or Excel file, a Spectrum file (.PJNZ), or a DataFrame.
        select: Which rows to read, and what the file leaves unsaid.

    Returns:
        The reading. Its `table` is in the form of `targets.csv`. Its `notes` say what was assumed or skipped, and its
        `notices` are the same as data.

    Examples:
        >>> import pandas as pd
        >>> made_up = pd.DataFrame({"year": [2020], "positive": [30], "tested": [200]})
        >>> reading = calibrate.data(made_up, calibrate.Selection(measure="prevalence", group="fsw"))
        >>> reading.table["group"].tolist()
        ['fsw']
    """
    return read_surveillance(file, select or Selection())

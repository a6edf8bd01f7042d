"""Formats that vent-hil knows by sight but cannot read, and what to export in their place."""

import re

from hil.base.errors import InputError
from hil.logs.formats.log_format import LogFile
from hil.logs.scanning.packing import plain_name

_AS_TABLE = "Export the signals as a table (.csv), with one sample on each line."
# The first bytes or else the suffixes, what the file is, and what to do.
_FORMATS: tuple[tuple[bytes | tuple[str, ...], str, str], ...] = (
    (
        (".adicht", ".adidat"),
        "a LabChart document (.adicht)",
        "In LabChart, choose File, Export, and save it as LabChart text with its header.",
    ),
    (rb"POLY SAMPLE FILE", "a TMSi Poly5 file", "Export it from Polybench as EDF or CSV."),
    ((".poly5",), "a TMSi Poly5 file", "Export it from Polybench as EDF or CSV."),
    (rb"TDSm", "a LabVIEW TDMS file", _AS_TABLE),
    (rb"\xffBIOSEMI", "a BioSemi BDF file", "Convert it to EDF."),
    (rb"SQLite format 3", "an SQLite database", _AS_TABLE),
    (rb"\x93NUMPY", "a NumPy array", _AS_TABLE),
    (rb"(?s).{128}DICM", "a DICOM file", _AS_TABLE),
    (rb"%PDF", "a PDF document", "Give the log that it was made from."),
    (rb"\x89PNG|\xff\xd8\xff", "a picture", "Give the ventilator's recording, not its screenshot."),
    (rb"7z\xbc\xaf|Rar!", "a 7-Zip or RAR archive", "Unpack it first."),
    (rb'(\xef\xbb\xbf)?\s*(\{\s*["}]|\[\s*(\{|\[\s*[-\d"]))', "JSON", _AS_TABLE),
    (rb"(\xef\xbb\xbf)?\s*<(\?xml|!DOCTYPE|html)", "XML or HTML", _AS_TABLE),
    ((".eit",), "an EIT device's own file", "Export its waveforms as text (.asc)."),
    ((".ntb",), "Servo Tracker's binary record", "Give the .nta curve files that lie beside it."),
)


def refuse_unreadable(file: LogFile) -> None:
    """Stop, naming the format, if the file is one of these."""
    for sign, name, remedy in _FORMATS:
        by_content = isinstance(sign, bytes) and re.match(sign, file.start)
        if by_content or (isinstance(sign, tuple) and plain_name(file.path).suffix in sign):
            raise InputError(f"{file.path} is {name}, which vent-hil cannot read.", remedy)

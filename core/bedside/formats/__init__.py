"""Files in and out: WFDB, EDF and CSV recordings; WFDB, CSV, JSON, FHIR and HTML results."""

from bedside.formats.read import find_records, open_record
from bedside.formats.read.kinds import parse_kinds
from bedside.formats.read.source import Chunk, Source
from bedside.formats.write import EXPORTS, write_results
from bedside.formats.write.results import Results

__all__ = [
    "EXPORTS",
    "Chunk",
    "Results",
    "Source",
    "find_records",
    "open_record",
    "parse_kinds",
    "write_results",
]

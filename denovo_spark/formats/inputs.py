"""From what a user names (files, folders, globs, URIs) to spectrum files and their formats."""

import os
import re
from collections.abc import Iterable
from typing import NamedTuple

from denovo_spark import storage
from denovo_spark.errors import UserError
from denovo_spark.formats import parquet
from denovo_spark.formats.mgf import Mgf
from denovo_spark.formats.ms2 import Ms2
from denovo_spark.formats.msp import Msp
from denovo_spark.formats.mzml import MzMl
from denovo_spark.formats.mzxml import MzXml
from denovo_spark.formats.notices import Notice, Notify
from denovo_spark.formats.spectrum import SpectrumFormat
from denovo_spark.formats.text import DamagedStream, printable, text_chunks

FORMATS: tuple[type[SpectrumFormat], ...] = (MzMl, MzXml, Mgf, Ms2, Msp)
SPECTRA_TABLE = "spectra.parquet"
FASTA_NAME = re.compile(r"\.(fasta|faa|fas|fa)(\.gz)?$", re.IGNORECASE)

_KNOWN = "MGF, mzML, mzXML, MS2, MSP or spectra.parquet"
_MSCONVERT = "ProteoWizard's msconvert"
_CONVERTERS = {
    ".raw": f"ThermoRawFileParser (Thermo) or {_MSCONVERT}",
    ".d": f"tdf2mzml (timsTOF) or {_MSCONVERT}",
    **dict.fromkeys((".wiff", ".wiff2", ".baf", ".tdf", ".tdf_bin", ".yep", ".lcd", ".t2d"), _MSCONVERT),
    **dict.fromkeys((".mz5", ".mzmlb"), _MSCONVERT),
}
_SIGNATURE_BYTES = 1 << 16


def extension_of(location: str) -> str:
    """In lower case, and without `.gz`."""
    return os.path.splitext(re.sub(r"\.gz(ip)?$", "", storage.name_of(location).lower()))[1]


def format_of(location: str, start: bytes) -> type[SpectrumFormat]:
    """The content decides, then the name."""
    named = [known for known in FORMATS if known.extension == extension_of(location)]
    for known in (*named, *FORMATS):
        if known.signature.search(start, 0, _SIGNATURE_BYTES):
            return known
    if named and not start.strip():
        raise DamagedStream(location, "is empty")
    # A short file without its signature is something else; a long one may just have a long header.
    if named and (len(start) > _SIGNATURE_BYTES or named[0].marker.find(b"\n" + start)):
        return named[0]
    raise DamagedStream(location, f"holds no spectra in {named[0].name if named else _KNOWN} format")


def is_spectrum_file(location: str) -> bool:
    """By its content, for a name such as `peaks.txt` that does not tell."""
    try:
        with storage.open_read(location) as stream:
            return bool(format_of(location, next(text_chunks(stream, location), b"")))
    except DamagedStream:
        return False


def expand_inputs(inputs: Iterable[str]) -> list[str]:
    """Each file or folder that is named or matched, once."""
    locations: dict[str, None] = {}
    for pattern in inputs:
        matches = storage.expand(pattern) if pattern else []
        if not matches:
            raise UserError(f"{printable(pattern)}: no such file or folder")
        locations |= dict.fromkeys(matches)
    return list(locations)


def find_spectrum_files(inputs: Iterable[str], notify: Notify) -> list[storage.StoredFile]:
    """A folder is searched at every depth for the known extensions and for tables of spectra."""
    files: dict[str, storage.StoredFile] = {}
    for location in expand_inputs(inputs):
        if advice := _conversion_advice(location):
            raise UserError(f"{location}: {advice}")
        if extension_of(location) == ".parquet" or not storage.is_folder(location):
            found = parquet.table_parts(location)
        else:
            found = _search_folder(location, notify)
        for file in found:
            local = storage.is_local(file.location)
            if local and not os.access(file.location, os.R_OK):
                raise UserError(f"{file.location}: cannot read it: Permission denied")
            files.setdefault(os.path.realpath(file.location) if local else file.location, file)
    if not files:
        raise UserError("no input files were given")
    return list(files.values())


class FolderContents(NamedTuple):
    files: list[storage.StoredFile]
    tables: list[str]
    # About vendor files that have no converted file of their name.
    left_out: list[Notice]

    def refusal(self) -> UserError:
        """For a folder that holds vendor files and nothing else."""
        return UserError(f"{self.left_out[0].file}: {_conversion_advice(self.left_out[0].file)}")


def sort_contents(folder: str, listing: Iterable[storage.StoredFile]) -> FolderContents:
    """What holds spectra, among the files under a folder."""
    extensions = {known.extension for known in FORMATS}
    found, tables, unconverted = [], set(), set()
    for file in listing:
        if not parquet.is_visible(file.location, folder):
            continue
        names = file.location[len(folder) :].strip("/").split("/")
        if extension_of(file.location) in extensions:
            found.append(file)
        elif SPECTRA_TABLE in names:
            tables.add(storage.join(folder, *names[: names.index(SPECTRA_TABLE) + 1]))
        elif raw := [depth for depth, name in enumerate(names) if _conversion_advice(name)]:
            unconverted.add(storage.join(folder, *names[: raw[0] + 1]))
    converted = {_stem(file.location) for file in found}
    left_out = [
        Notice(printable(location), f"is left out: it {_conversion_advice(location)}", False)
        for location in sorted(unconverted)
        if _stem(location) not in converted
    ]
    return FolderContents(found, sorted(tables), left_out)


def _search_folder(folder: str, notify: Notify) -> list[storage.StoredFile]:
    contents = sort_contents(folder, storage.list_files(folder))
    if not contents.files and not contents.tables:
        raise contents.refusal() if contents.left_out else UserError(f"{folder}: holds no {_KNOWN} files")
    for notice in contents.left_out:
        notify(notice)
    return contents.files + [part for table in contents.tables for part in parquet.table_parts(table)]


def _stem(location: str) -> str:
    return storage.name_of(location).partition(".")[0]


def _conversion_advice(location: str) -> str | None:
    converter = _CONVERTERS.get(extension_of(location))
    return converter and f"is in a vendor or binary format; convert it to mzML with {converter}"

"""Peptides that a database search or a de novo tool gave to spectra, as rows of PSM_SCHEMA."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from denovo_spark import storage
from denovo_spark.chemistry.notation import parse_label, with_modifications
from denovo_spark.chemistry.peptide import Peptide
from denovo_spark.errors import UserError
from denovo_spark.formats import parquet
from denovo_spark.formats.fields import parse_charges, parse_number, parse_scan, scan_in_id
from denovo_spark.formats.inputs import expand_inputs, extension_of
from denovo_spark.formats.limits import MAX_LABEL_LENGTH
from denovo_spark.formats.notices import FileNotices, Notify
from denovo_spark.formats.rows import Row, Table, read_rows
from denovo_spark.formats.text import printable
from denovo_spark.spectra.schema import PSM_SCHEMA, SEQUENCED

PSM_TABLE = "psms.parquet"
TABLE_EXTENSIONS = (".mztab", ".tsv", ".csv", ".txt", ".tab", ".psmtsv", ".ssl")
_NO_PEPTIDE = "no_peptide"
_UNREADABLE_PEPTIDE = "unreadable_peptide"
MAX_LABEL_Q_VALUE = 0.01

# The first of these that a row fills in is taken.
_PROFORMA = ("optglobalcvms1003169proformapeptidoformsequence", "peptidoform", "proforma")
_MODIFIED = ("modifiedsequence", "modifiedpeptide", "fullsequence")
_PEPTIDE = (*_PROFORMA, *_MODIFIED, "peptide", "peptidesequence", "sequence", "seq", "predictions", "label")
_FILE = ("file", "filename", "rawfile", "spectrumfile", "specfile", "sourcefile", "run")
_SCAN = ("scan", "scannr", "scannum", "scannumber", "scanno", "scans", "firstscan", "ms2scan")
_INDEX = ("index", "spectrumindex")
_SPECTRUM_ID = ("spectrumid", "title", "spectrumtitle", "nativeid", "specid", "spectrum")
_SCORE = ("score", "searchenginescore1", "denovoscore", "hyperscore", "xcorr", "alc", "logprobs")
_Q_VALUE = ("qvalue", "spectrumq", "percolatorqvalue", "optglobalqvalue")
_DECOY = ("decoy", "isdecoy", "reverse", "optglobalcvms1002217decoypeptide")
_RESIDUE_SCORES = ("residueprobabilities", "optglobalaascores", "optmsrun1aascores")
_OWN_NUMBERS = (
    *("probability", "q_value", "ion_coverage", "spectrum_ion_coverage"),
    *("mass_error_ppm", "precursor_shift_ppm", "fragment_shift_ppm"),
)

_SPECTRA_REF = re.compile(r"(ms_run\[\d+\]):([^|]*)", re.IGNORECASE)
_INDEX_ID = re.compile(r"index=(\d{1,18})")
_TPP_NAME = re.compile(r"(.+)\.\d+\.\d+\.\d+")
_MZTAB_MODIFICATION = re.compile(
    r"(\d{1,6})(?:\|\d+)*-(?:.*:)?(UNIMOD:\d+|CHEMMOD:[+-]?[\d.]+)", re.IGNORECASE
)
_FRAGPIPE_MODIFICATION = re.compile(r"(?:(\d{1,6})[A-Z]|([NC])-term)\((-?[\d.]+)\)")
_COUNTS = frozenset((*_SCAN, *_INDEX))
_GROUPED_COUNT = re.compile(r"[1-9]\d{0,2}(?:[,.'\s]\d{3}){1,4}")
_THOUSANDS = re.compile(r"['\s]|[,.](?=\d{3}[,.])")
_BATCH_ROWS = 4096


def find_result_files(inputs: Iterable[str]) -> list[str]:
    """Text tables and Parquet tables. A folder stands for its psms.parquet, or else for its tables."""
    found: list[str] = []
    for location in expand_inputs(inputs):
        if extension_of(location) == ".parquet" or not storage.is_folder(location):
            found.append(location)
        elif location.rpartition("/")[0].endswith(f"/{PSM_TABLE}"):
            # One data set of a reanalysis, which must not stand for the whole table.
            found += [part.location for part in parquet.table_parts(location)]
        elif storage.exists(storage.join(location, PSM_TABLE)):
            found.append(storage.join(location, PSM_TABLE))
        else:
            files = [file.location for file in storage.list_files(location)]
            files = [file for file in files if parquet.is_visible(file, location)]
            ours = {file[: file.index(PSM_TABLE)] + PSM_TABLE for file in files if f"/{PSM_TABLE}/" in file}
            tables = sorted(ours) or [file for file in files if extension_of(file) in TABLE_EXTENSIONS[:3]]
            if not tables:
                raise UserError(f"{location}: holds no {PSM_TABLE}, mzTab, TSV or CSV file")
            found += tables
    return list(dict.fromkeys(found))


def read_results(location: str, notify: Notify, as_labels: bool = False) -> Iterator[pa.RecordBatch]:
    """The rows of a TSV, CSV or mzTab file. As labels, decoys and doubtful matches are left out.

    `file` is the spectrum file as the table names it, or the table itself if it names none. `index` is set
    only where it surely is the position in that file.
    """
    notices = FileNotices(printable(location), notify)
    table = read_rows(location, _PEPTIDE, notify)
    if as_labels and not {"spectraref", *_SCAN, *_INDEX, *_SPECTRUM_ID} & set(table.columns):
        raise UserError(f"{location}: labels need a scan, index or title column to find their spectra")
    rows = (row for row in table.rows if not as_labels or _is_trusted(row.cells, notices))
    psms = _ranked(_psm(row, table, printable(location), notices) for row in rows)
    while batch := list(itertools.islice(psms, _BATCH_ROWS)):
        yield pa.RecordBatch.from_pylist(batch, PSM_SCHEMA)


def _first(cells: dict[str, str], names: Iterable[str]) -> str | None:
    return next((cells[name] for name in names if name in cells), None)


def _is_trusted(cells: dict[str, str], notices: FileNotices) -> bool:
    marked = (_first(cells, _DECOY) or "").lower() in ("+", "1", "true", "y", "yes", "decoy")
    if marked or cells.get("label") == "-1" or (parse_scan(cells.get("rank")) or 1) > 1:
        return False
    # Our own q-value is an estimate, and whoever names a table of ours has chosen its rows.
    is_ours = "status" in cells and "rank" in cells
    if not is_ours and (parse_number(_first(cells, _Q_VALUE)) or 0.0) > MAX_LABEL_Q_VALUE:
        notices.warn(f"rows with a q-value above {MAX_LABEL_Q_VALUE} are not used as labels")
        return False
    return True


def _psm(row: Row, table: Table, location: str, notices: FileNotices) -> dict[str, Any]:
    cells = _with_plain_numbers(row, location, notices)
    psm = _spectrum_key(cells, table, location)
    charges = parse_charges(_first(cells, ("charge", "z", "precursorcharge")) or "")
    is_ours = "status" in cells and "rank" in table.columns
    psm |= {
        "charge": charges[0] if charges else None,
        "precursor_mz": parse_number(_first(cells, ("precursormz", "expmasstocharge", "mz"))),
        "rank": min(parse_scan(cells.get("rank")) or 0, 2**31 - 1) or None,
        "score": parse_number(_first(cells, _SCORE)),
        "status": cells["status"] if is_ours else _NO_PEPTIDE,
    }
    if is_ours or table.metadata is not None:
        psm["retention_time"] = parse_number(cells.get("retentiontime"))
    if is_ours:
        psm |= _own_columns(cells)
    try:
        peptide = _peptide(cells, table)
    except UserError:
        notices.warn("some peptides are left out: their notation or a modification is not known")
        return psm | {"status": _UNREADABLE_PEPTIDE}
    if peptide is None:
        return psm
    residue_scores = [parse_number(text) for text in (_first(cells, _RESIDUE_SCORES) or "").split(",")]
    if len(residue_scores) == len(peptide.sequence) and None not in residue_scores:
        psm["residue_probabilities"] = residue_scores
    return psm | {
        "status": SEQUENCED,
        "peptide": str(peptide),
        "sequence": peptide.sequence,
        "peptide_mass": peptide.mass,
    }


def _with_plain_numbers(row: Row, location: str, notices: FileNotices) -> dict[str, str]:
    """Undo a spreadsheet's thousands separators, which would turn scan 1,207 into scan 1."""
    cells = row.cells
    for name in _COUNTS.intersection(cells):
        if _GROUPED_COUNT.fullmatch(cells[name]):
            groups = re.split(r"\D", cells[name])
            if "," in cells[name] and len(groups[0]) == 3 and 0 < int(groups[1]) - int(groups[0]) < 100:
                raise UserError(
                    f"{location}: line {row.line}: '{cells[name]}' may be one number or a list; "
                    "write one number, without separators"
                )
            cells[name] = "".join(groups)
    score = next((name for name in _SCORE if name in cells), None)
    if score and parse_number(cells[score]) is None:
        cells[score] = _THOUSANDS.sub("", unicodedata.normalize("NFKC", cells[score]))
        if parse_number(cells[score]) is None:
            notices.warn("some scores are not numbers, and are left empty")
    return cells


def _own_columns(cells: dict[str, str]) -> dict[str, Any]:
    values: dict[str, Any] = {name: cells.get(name) for name in ("group", "model")}
    for name in _OWN_NUMBERS:
        values[name] = parse_number(cells.get(name.replace("_", "")))
    for name in ("charge_inferred", "centroided"):
        values[name] = {"true": True, "false": False}.get(cells.get(name.replace("_", ""), "").lower())
    isotope_error = parse_number(cells.get("isotopeerror"))
    values["isotope_error"] = None if isotope_error is None or abs(isotope_error) > 99 else int(isotope_error)
    return values


def _spectrum_key(cells: dict[str, str], table: Table, location: str) -> dict[str, Any]:
    file, spectrum_id, scan_text = _first(cells, _FILE), _first(cells, _SPECTRUM_ID), _first(cells, _SCAN)
    if table.metadata is not None and (reference := _SPECTRA_REF.match(cells.get("spectraref", ""))):
        named = table.metadata.get(f"{reference[1].lower()}-location", "null")
        file = None if named == "null" else unquote(re.sub(r"^file:(//)?", "", named))
        spectrum_id = reference[2].strip()
    scan = parse_scan(scan_text)
    if scan is None and scan_text:
        # Sage puts the whole native id in its scan column.
        spectrum_id = spectrum_id or scan_text
    if scan is None and spectrum_id:
        scan = scan_in_id(spectrum_id)
    if not file and "spectrum" in cells and (run := _TPP_NAME.fullmatch(cells["spectrum"][:1000])):
        file = run[1]
    index = parse_scan(_first(cells, _INDEX) or cells.get("optglobalspectrumindex"))
    # Other programs' index columns often number their own rows.
    if not ("file" in cells or table.metadata is not None or (scan is None and spectrum_id is None)):
        index = None
    if index is None and (position := _INDEX_ID.fullmatch(spectrum_id or "")):
        index = int(position[1])
    return {"file": file or location, "index": index, "spectrum_id": spectrum_id, "scan": scan}


def _peptide(cells: dict[str, str], table: Table) -> Peptide | None:
    names = _PEPTIDE if _has_only_labels(table) else _PEPTIDE[:-1]
    text = _first(cells, names)
    if text is None:
        return None
    if len(text) > MAX_LABEL_LENGTH:
        raise UserError("the peptide is too long")
    if "assignedmodifications" in cells and "peptide" in cells:
        bare = parse_label(cells["peptide"])
        return with_modifications(bare, _fragpipe_modifications(cells["assignedmodifications"], bare))
    peptide = parse_label(text)
    listed = cells.get("modifications", "0") if table.metadata is not None else "0"
    if listed == "0" or text.upper() != peptide.sequence or _first(cells, _PROFORMA):
        return peptide
    return with_modifications(peptide, _mztab_modifications(listed))


def _has_only_labels(table: Table) -> bool:
    """In search engines' tables `label` tells targets from decoys."""
    return "label" in table.columns and set(table.columns).isdisjoint(_PEPTIDE[:-1])


def _fragpipe_modifications(listed: str, peptide: Peptide) -> Iterator[tuple[int, str]]:
    for position, terminus, mass in _FRAGPIPE_MODIFICATION.findall(listed):
        place = int(position) if position else 0 if terminus == "N" else len(peptide.sequence) + 1
        yield place, mass if mass.startswith("-") else f"+{mass}"


def _mztab_modifications(listed: str) -> Iterator[tuple[int, str]]:
    """`0-UNIMOD:1,3[MS, MS:1001876, modification probability, 0.8]|4-CHEMMOD:+79.966`"""
    for entry in re.split(r"[,;]", re.sub(r"\[[^\[\]]*\]", "", listed[:MAX_LABEL_LENGTH])):
        # A neutral loss is a parameter alone, and changes no mass.
        if not re.fullmatch(r"\d*-?", entry.strip()):
            modification = _MZTAB_MODIFICATION.fullmatch(entry.strip())
            if not modification:
                raise UserError(f"the modification '{entry}' is not known")
            yield int(modification[1]), re.sub(r"(?i)^CHEMMOD:(?=[\d.])", "+", modification[2])


def _ranked(psms: Iterable[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Number the neighbouring rows of each spectrum. mzTab repeats a row for every protein."""
    for key, group in itertools.groupby(
        psms, lambda psm: (psm["file"], psm["index"], psm["spectrum_id"], psm["scan"])
    ):
        seen: set[str | None] = set()
        for psm in group:
            if key[1:] == (None, None, None):
                # A plain list of peptides, or a note under a table.
                if psm["status"] != _NO_PEPTIDE:
                    yield psm | {"rank": psm["rank"] or 1}
            elif psm["rank"] or psm.get("peptide") not in seen:
                seen.add(psm.get("peptide"))
                yield psm | {"rank": psm["rank"] or len(seen)}

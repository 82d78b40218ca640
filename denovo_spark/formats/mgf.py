"""Mascot generic format."""

import re

from denovo_spark.formats.acquisition import activation_in_filter, activation_named, is_high_resolution
from denovo_spark.formats.fields import parse_charges, parse_number, parse_scan, parse_seconds, scan_in_id
from denovo_spark.formats.notices import FileNotices, Truncated
from denovo_spark.formats.peak_lines import check_stray_lines, read_peak_lines
from denovo_spark.formats.records import Marker
from denovo_spark.formats.spectrum import Spectrum, SpectrumFormat
from denovo_spark.formats.text import decode

_END = re.compile(rb"[\r\n](?:[ \t]|\xc2\xa0)*END(?:[ \t]|\xc2\xa0)+IONS", re.IGNORECASE)
_USUAL_ENDINGS = (b"\nEND IONS\n", b"\nEND IONS\n\n", b"\nEND IONS\r\n", b"\nEND IONS\r\n\r\n")
_CUT_MARKER = re.compile(rb"[\r\n]BEG[IN O]*\Z", re.IGNORECASE)
_CHARGE_LINE = re.compile(rb"[\r\n]CHARGE ?=([^\r\n]*)", re.IGNORECASE)
_COMMENT_SIGNS = "#;!/"
_ACTIVATION_KEYS = ("ACTIVATION", "ACTIVATIONMETHOD", "FRAGMENTATION", "FRAGMENTATION_METHOD", "INSTRUMENT")
_POLARITY_KEYS = ("IONMODE", "POLARITY")
# The header's other keys describe a search, or would give every spectrum the same name and precursor.
_INHERITED = ("CHARGE", *_ACTIVATION_KEYS, *_POLARITY_KEYS)
_RARE_KEYS = frozenset((*_ACTIVATION_KEYS, *_POLARITY_KEYS, "MSLEVEL", "RTINMINUTES"))
_LOST_START = "has END IONS without BEGIN IONS, so a spectrum is lost there"


class Mgf(SpectrumFormat):
    name = "MGF"
    extension = ".mgf"
    marker = Marker(re.compile(rb"BEGIN(?:[ \t]|\xc2\xa0){1,8}IONS", re.IGNORECASE), b"B")
    signature = re.compile(rb"(?:^|[\r\n])\W{0,8}BEGIN\W{1,8}IONS", re.IGNORECASE)

    def __init__(self, preamble: bytes, notices: FileNotices) -> None:
        super().__init__(preamble, notices)
        if _END.search(preamble):
            notices.damage(_LOST_START)
            preamble = b""
        fields, _ = _split_fields(re.split(r"[\r\n]+", decode(preamble).replace("\ufeff", "")))
        self._defaults = {key: fields[key] for key in _INHERITED if key in fields}
        self._default_charges = parse_charges(fields.get("CHARGE", ""))

    def read(self, record: bytes, spectrum: Spectrum) -> None:
        end = self._find_end(record)
        fields, strays = _split_fields(read_peak_lines(record[:end], spectrum))
        self._describe(self._defaults | fields if self._defaults else fields, spectrum)
        if end is None:
            raise Truncated
        if len(strays) > 1:
            check_stray_lines(strays, spectrum)

    def _find_end(self, record: bytes) -> int | None:
        if record.endswith(_USUAL_ENDINGS) and (usual := record.find(b"END IONS")) >= len(record) - 12:
            return usual
        end = _END.search(record)
        if not end:
            return None
        self._check_between_spectra(record[end.end() :])
        return end.start()

    def _check_between_spectra(self, text: bytes) -> None:
        if _END.search(text):
            self.notices.damage(_LOST_START)
        elif _CUT_MARKER.search(text):
            self.notices.damage(Truncated().message)
        charge = _CHARGE_LINE.search(text)
        if charge and parse_charges(decode(charge[1])) != self._default_charges:
            self.notices.warn(
                "has a CHARGE between two spectra, which is ignored; only the header's is a default"
            )

    def _describe(self, fields: dict[str, str], spectrum: Spectrum) -> None:
        title = spectrum.spectrum_id = fields.get("TITLE") or fields.get("NATIVEID") or None
        spectrum.scan = parse_scan(fields.get("SCANS") or fields.get("SCAN") or fields.get("SCANS[0]"))
        if spectrum.scan is None and title:
            spectrum.scan = scan_in_id(title)
        spectrum.retention_time = parse_seconds(fields.get("RTINSECONDS") or fields.get("RTINSECONDS[0]"))
        precursor = _precursor_fields(fields.get("PEPMASS", ""))
        spectrum.precursor_mz = parse_number(precursor[0]) if precursor else None
        spectrum.charges = (
            (parse_charges(precursor[2]) if len(precursor) > 2 else ())
            or parse_charges(fields.get("CHARGE", ""))
            or self._default_charges
        )
        if label := fields.get("SEQ") or fields.get("SEQUENCE") or fields.get("PEPTIDE"):
            spectrum.label = self.read_label(label)
        if not _RARE_KEYS.isdisjoint(fields):
            _describe_acquisition(fields, spectrum)
        if title and "@" in title and not spectrum.activation:
            spectrum.activation = activation_in_filter(title)
            spectrum.high_resolution = is_high_resolution(title) if spectrum.activation else None


def _describe_acquisition(fields: dict[str, str], spectrum: Spectrum) -> None:
    named = (activation_named(fields[key]) for key in _ACTIVATION_KEYS if key in fields)
    spectrum.activation = next(filter(None, named), None)
    spectrum.negative = any(fields.get(key, "").lower().startswith(("neg", "-")) for key in _POLARITY_KEYS)
    spectrum.ms_level = parse_scan(fields.get("MSLEVEL")) or 2
    if spectrum.retention_time is None:
        spectrum.retention_time = parse_seconds(fields.get("RTINMINUTES"), 60.0)


def _precursor_fields(value: str) -> list[str]:
    """m/z, intensity and charge. A comma separates them only where it cannot be a decimal comma."""
    if "," in value or ";" in value:
        value = re.sub(r"[,;]" if "." in value else r";|,\s", " ", value)
    return value.split()


def _split_fields(lines: list[str]) -> tuple[dict[str, str], list[str]]:
    """Of a repeated key, such as the PEPMASS of each co-isolated precursor, the first counts."""
    fields, strays = {}, []
    for line in reversed(lines):
        key, equals, value = line.partition("=")
        if equals:
            fields[key.strip().upper()] = value.strip()
        elif line[:1] not in _COMMENT_SIGNS:
            strays.append(line)
    return fields, strays[::-1]

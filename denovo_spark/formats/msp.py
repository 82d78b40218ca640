"""MSP spectral libraries, as NIST and Prosit write them."""

import re

from denovo_spark.chemistry.masses import mass_to_mz
from denovo_spark.chemistry.notation import parse_label, with_modifications
from denovo_spark.chemistry.peptide import parse_proforma
from denovo_spark.errors import UserError
from denovo_spark.formats.acquisition import activation_named, is_high_resolution
from denovo_spark.formats.fields import parse_charges, parse_number, parse_scan, parse_seconds
from denovo_spark.formats.limits import MAX_LABEL_LENGTH
from denovo_spark.formats.peak_lines import check_stray_lines, read_peak_lines
from denovo_spark.formats.records import Marker
from denovo_spark.formats.spectrum import UNREADABLE_LABELS, Spectrum, SpectrumFormat

_PEPTIDE_NAME = re.compile(r"([^/\s]+)/(\d+[+-]?)(?:[_\s].*)?")
_COMMENT_FIELD = re.compile(r'(?<![^\s"])(\w+)=("[^"]*"|[^\s"]*)')
# Both `2/0,A,Acetyl/11,M,Oxidation` and `2(0,A,Acetyl)(11,M,Oxidation)`; positions count from 0.
_MODIFICATION = re.compile(r"[/(](-?\d{1,6}),[^,/]*,((?:[^/()]|\([^/()]*\))+)")
_INLINE_TAG = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|[a-z]")


class Msp(SpectrumFormat):
    name = "MSP"
    extension = ".msp"
    marker = Marker(re.compile(rb"NAME ?:", re.IGNORECASE), b"N")
    signature = re.compile(rb"(?:^|[\r\n])Num ?peaks ?:", re.IGNORECASE)

    def read(self, record: bytes, spectrum: Spectrum) -> None:
        fields, strays = _split_fields(read_peak_lines(record, spectrum))
        name = spectrum.spectrum_id = fields.get("name") or None
        peptide = _PEPTIDE_NAME.fullmatch(name[:MAX_LABEL_LENGTH]) if name else None
        spectrum.charges = parse_charges(peptide[2] if peptide else fields.get("charge", ""))
        spectrum.label = self._read_peptide(peptide[1], fields.get("mods")) if peptide else None
        spectrum.precursor_mz = _precursor_mz(fields, spectrum)
        spectrum.scan = parse_scan(fields.get("scan"))
        spectrum.retention_time = parse_seconds(fields.get("rtinseconds"))
        spectrum.negative = fields.get("ionmode", "").lower().startswith("n")
        method = fields.get("frag") or fields.get("fragmentation") or fields.get("instrumenttype", "")
        spectrum.activation = "HCD" if "hcd" in fields else activation_named(method)
        instrument = fields.get("inst", "")
        spectrum.high_resolution = False if instrument == "it" else is_high_resolution(instrument)
        check_stray_lines(strays, spectrum)
        if parse_scan(fields.get("numpeaks")) not in (None, len(spectrum.mz)):
            self.notices.warn("some entries do not hold the number of peaks that they declare")

    def _read_peptide(self, written: str, modifications: str | None) -> str | None:
        listed = _MODIFICATION.findall(modifications[:MAX_LABEL_LENGTH]) if modifications else []
        if not listed:
            return self.read_label(written)
        try:
            bare = parse_label(_INLINE_TAG.sub("", written))
            return str(with_modifications(bare, [(int(position) + 1, tag) for position, tag in listed]))
        except UserError:
            self.notices.warn(UNREADABLE_LABELS)
            return None


def _precursor_mz(fields: dict[str, str], spectrum: Spectrum) -> float | None:
    for key in ("precursormz", "parent", "mzexact"):
        if mz := parse_number(fields.get(key)):
            return mz
    # MW is no help: writers put the neutral mass there, the ion's mass, or its m/z.
    if spectrum.label and spectrum.charges and spectrum.charges[0] > 0:
        return mass_to_mz(parse_proforma(spectrum.label).mass, spectrum.charges[0])
    return None


def _split_fields(lines: list[str]) -> tuple[dict[str, str], list[str]]:
    """`Key: value` lines and the `key=value` words of the comment, under keys of lower-case letters."""
    fields, strays = {}, []
    for line in lines:
        key, colon, value = line.partition(":")
        if colon and not key[:1].isdigit():
            fields[re.sub(r"[\s_]", "", key.lower())] = value.strip()
        else:
            strays.append(line)
    comment = fields.get("comment") or fields.get("comments", "")
    words = {key.lower().replace("_", ""): value.strip('"') for key, value in _COMMENT_FIELD.findall(comment)}
    return words | fields, strays

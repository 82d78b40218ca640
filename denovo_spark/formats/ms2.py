"""The MS2 format of the MacCoss and Yates laboratories."""

import re

from denovo_spark.chemistry.masses import PROTON, mass_to_mz
from denovo_spark.formats.acquisition import activation_named, is_high_resolution
from denovo_spark.formats.fields import parse_charges, parse_number, parse_scan, parse_seconds
from denovo_spark.formats.peak_lines import check_stray_lines, read_peak_lines
from denovo_spark.formats.records import Marker
from denovo_spark.formats.spectrum import Spectrum, SpectrumFormat


class Ms2(SpectrumFormat):
    name = "MS2"
    extension = ".ms2"
    marker = Marker(re.compile(rb"S[ \t]{1,32}\d", re.IGNORECASE), b"S")
    signature = re.compile(rb"(?:^|[\r\n])S[ \t]+\d+[ \t]+\d+[ \t]+\d")

    def read(self, record: bytes, spectrum: Spectrum) -> None:
        precursors: dict[tuple[int, float | None], None] = {}
        strays = []
        for line in read_peak_lines(record, spectrum):
            kind, *words = line.split() or [""]
            match kind.upper(), words:
                case "S", [scan, *rest]:
                    spectrum.scan = parse_scan(scan)
                    spectrum.spectrum_id = scan if spectrum.scan is None else str(spectrum.scan)
                    spectrum.precursor_mz = parse_number(rest[1]) if len(rest) > 1 else None
                case "Z", [charge, *rest]:
                    for value in parse_charges(charge):
                        precursors[value, _mz_of(parse_number(rest[0]) if rest else None, value)] = None
                case "I" | "D", [key, *rest] if rest:
                    self._read_detail(key.lower(), rest, spectrum)
                case _:
                    strays.append(line)
        spectrum.charges = [charge for charge, _ in precursors]
        mzs = [mz or spectrum.precursor_mz or 0.0 for _, mz in precursors]
        if mzs:
            spectrum.precursor_mz = mzs[0]
            spectrum.precursor_mzs = mzs if len(set(mzs)) > 1 and all(mzs) else None
        check_stray_lines(strays, spectrum)

    def _read_detail(self, key: str, words: list[str], spectrum: Spectrum) -> None:
        if key in ("rtime", "rettime", "retentiontime"):
            spectrum.retention_time = parse_seconds(words[0], 60.0)
        elif key == "activationtype":
            spectrum.activation = activation_named(" ".join(words))
        elif key == "instrumenttype":
            spectrum.high_resolution = is_high_resolution(" ".join(words))
        elif (key == "modified" and words[0] == "seq") or (key == "seq" and spectrum.label is None):
            spectrum.label = self.read_label(words[-1])


def _mz_of(protonated_mass: float | None, charge: int) -> float | None:
    if protonated_mass is None or protonated_mass <= PROTON or charge < 0:
        return None
    return mass_to_mz(protonated_mass - PROTON, charge)

"""One spectrum as a reader fills it in, and the surface that every spectrum format has."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import ClassVar

import numpy as np
import pyarrow as pa

from denovo_spark.chemistry.notation import to_proforma
from denovo_spark.errors import UserError
from denovo_spark.formats.limits import MAX_LABEL_LENGTH, MAX_PRECURSOR_MZ
from denovo_spark.formats.notices import FileNotices
from denovo_spark.formats.records import Marker
from denovo_spark.spectra.batch import list_array, offsets_of
from denovo_spark.spectra.schema import SPECTRA_SCHEMA

NO_PEAKS = np.empty(0)
UNREADABLE_LABELS = (
    "some labels are left out: they are not one linear peptide with known modifications or mass shifts"
)


@dataclass(slots=True)
class Spectrum:
    """The columns of SPECTRA_SCHEMA, and what decides whether and how the spectrum gets a row."""

    file: str
    index: int
    spectrum_id: str | None = None
    scan: int | None = None
    retention_time: float | None = None
    precursor_mz: float | None = None
    charges: Sequence[int] = ()
    precursor_mzs: Sequence[float] | None = None
    activation: str | None = None
    high_resolution: bool | None = None
    profile: bool | None = None
    mz: np.ndarray = field(default_factory=lambda: NO_PEAKS)
    intensity: np.ndarray = field(default_factory=lambda: NO_PEAKS)
    label: str | None = None
    problem: str | None = None
    ms_level: int = 2
    negative: bool = False


class SpectrumFormat:
    """Reads the records of one file, given what precedes the first."""

    name: ClassVar[str]
    extension: ClassVar[str]
    marker: ClassVar[Marker]
    # Found near the start of such a file, whatever its name.
    signature: ClassVar[re.Pattern[bytes]]
    # Found near the end of a whole file, if the format has such a thing.
    ending: ClassVar[re.Pattern[bytes] | None] = None

    def __init__(self, preamble: bytes, notices: FileNotices) -> None:
        self.notices = notices

    @staticmethod
    def is_other_level(record: bytes) -> bool:
        """A quick look that may show a record not to be MS2, without parsing it."""
        return False

    def read(self, record: bytes, spectrum: Spectrum) -> None:
        """Fill the spectrum in. What is set before raising BadSpectrum stays in its status row."""
        raise NotImplementedError

    def read_label(self, text: str) -> str | None:
        try:
            if len(text) <= MAX_LABEL_LENGTH:
                return to_proforma(text)
        except UserError:
            pass
        self.notices.warn(UNREADABLE_LABELS)
        return None


def settle(spectrum: Spectrum) -> None:
    """Apply the rules that all formats share, and name the problem if there is one."""
    if spectrum.spectrum_id is None:
        spectrum.spectrum_id = f"index={spectrum.index}"
    if spectrum.precursor_mz is not None and not 0 < spectrum.precursor_mz < math.inf:
        spectrum.precursor_mz = None
    if spectrum.negative:
        spectrum.charges = [-abs(charge) for charge in spectrum.charges]
    if spectrum.problem:
        return
    if spectrum.negative or (spectrum.charges and max(spectrum.charges) < 0):
        spectrum.problem = "negative_mode"
    elif spectrum.precursor_mz is None:
        spectrum.problem = "no_precursor"
    elif spectrum.precursor_mz > MAX_PRECURSOR_MZ:
        spectrum.problem = "precursor_too_heavy"
    elif not len(spectrum.mz):
        spectrum.problem = "no_peaks"


def to_batch(spectra: Sequence[Spectrum]) -> pa.RecordBatch:
    """Rows of SPECTRA_SCHEMA. A peak that is not a pair of finite numbers is left out."""
    offsets = offsets_of(np.array([len(spectrum.mz) for spectrum in spectra]))
    with np.errstate(over="ignore", invalid="ignore"):
        mz = np.concatenate([spectrum.mz for spectrum in spectra], dtype=np.float64)
        intensity = np.concatenate([spectrum.intensity for spectrum in spectra], dtype=np.float32)
    finite = np.isfinite(mz) & np.isfinite(intensity)
    if not finite.all():
        offsets, mz, intensity = offsets_of(finite)[offsets], mz[finite], intensity[finite]
    peaks = {"mz": list_array(offsets, mz), "intensity": list_array(offsets, intensity)}
    columns = [
        peaks[column.name]
        if column.name in peaks
        else pa.array(list(map(attrgetter(column.name), spectra)), column.type)
        for column in SPECTRA_SCHEMA
    ]
    return pa.RecordBatch.from_arrays(columns, schema=SPECTRA_SCHEMA)

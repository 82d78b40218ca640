"""Simulated data as the files that users bring: MGF and FASTA."""

from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from denovo_spark.spectra.batch import list_array, spectrum_batch

SPECTRA_FILE = "simulated.mgf"
PROTEINS_FILE = "proteins.fasta"
_HEADER_LINES = {
    "spectrum_id": "TITLE={}\n",
    "precursor_mz": "PEPMASS={:.6f}\n",
    "charges": "CHARGE={[0]}+\n",
    "scan": "SCANS={}\n",
    "retention_time": "RTINSECONDS={:.2f}\n",
    "activation": "ACTIVATION={}\n",
    "label": "SEQ={}\n",
}


def mgf_text(spectra: pa.RecordBatch | pa.Table) -> bytes:
    """Labelled spectra of one charge each."""
    batch = spectrum_batch(spectra)
    mz, intensity = (
        pa.array(values).cast(pa.string()) for values in (batch.mz.round(5), batch.intensity.round(3))
    )
    lines = pc.binary_join_element_wise(mz, intensity, " ")
    peaks = pc.binary_join(list_array(batch.offsets, lines), "\n").to_pylist()
    blocks = []
    for row, peak_lines in zip(spectra.select(list(_HEADER_LINES)).to_pylist(), peaks, strict=True):
        header = "".join(
            line.format(row[name]) for name, line in _HEADER_LINES.items() if row[name] is not None
        )
        blocks.append(f"BEGIN IONS\n{header}{peak_lines}\nEND IONS\n")
    return "".join(blocks).encode()


def fasta_text(proteins: Mapping[str, str]) -> bytes:
    return "".join(f">{accession}\n{sequence}\n" for accession, sequence in proteins.items()).encode()

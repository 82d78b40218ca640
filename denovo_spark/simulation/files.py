"""Simulated data as the files that users bring: MGF and FASTA."""

from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from denovo_spark.spectra.batch import list_array, spectrum_batch

SPECTRA_FILE = "simulated.mgf"
PROTEINS_FILE = "proteins.fasta"
_HEADER_COLUMNS = ("spectrum_id", "precursor_mz", "charges", "scan", "retention_time", "activation", "label")


def mgf_text(spectra: pa.RecordBatch | pa.Table) -> bytes:
    """Labelled spectra of one charge each."""
    batch = spectrum_batch(spectra)
    mz, intensity = (
        pa.array(values).cast(pa.string()) for values in (batch.mz.round(5), batch.intensity.round(3))
    )
    lines = pc.binary_join_element_wise(mz, intensity, " ")
    peaks = pc.binary_join(list_array(batch.offsets, lines), "\n").to_pylist()
    headers = zip(*(spectra.column(name).to_pylist() for name in _HEADER_COLUMNS), strict=True)
    return "".join(
        f"BEGIN IONS\nTITLE={title}\nPEPMASS={precursor:.6f}\nCHARGE={charges[0]}+\nSCANS={scan}\n"
        f"RTINSECONDS={seconds:.2f}\nACTIVATION={activation}\nSEQ={label}\n{peak_lines}\nEND IONS\n"
        for (title, precursor, charges, scan, seconds, activation, label), peak_lines in zip(
            headers, peaks, strict=True
        )
    ).encode()


def fasta_text(proteins: Mapping[str, str]) -> bytes:
    return "".join(f">{accession}\n{sequence}\n" for accession, sequence in proteins.items()).encode()

"""The speed of OpenMS CompNovoCID, from Debian's package `topp`, on one core."""

import os
import resource
import shutil
import subprocess
import tempfile
from pathlib import Path

import pyarrow as pa

from denovo_spark.simulation.files import mgf_text

_SETTINGS = {
    "precursor_mass_tolerance": "0.03",
    "fragment_mass_tolerance": "0.02",
    "estimate_precursor_mz": "false",
    "number_of_hits": "1",
    "fixed_modifications": "Carbamidomethyl (C)",
    "variable_modifications": "Oxidation (M)",
}


def is_installed() -> bool:
    return all(map(shutil.which, ("CompNovoCID", "FileConverter")))


def spectra_a_second(spectra: pa.RecordBatch) -> float:
    """Of CPU time. A run on the first spectrum alone is taken off, as start-up."""
    with tempfile.TemporaryDirectory() as folder:
        return (len(spectra) - 1) / (_seconds(spectra, Path(folder)) - _seconds(spectra[:1], Path(folder)))


def _seconds(spectra: pa.RecordBatch, folder: Path) -> float:
    environment = os.environ | {"OPENMS_DISABLE_UPDATE_CHECK": "ON", "OPENMS_HOME_PATH": str(folder)}

    def run(*command: str) -> None:
        subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)

    (folder / "in.mgf").write_bytes(mgf_text(spectra))
    run("FileConverter", "-in", "in.mgf", "-out", "in.mzML")
    settings = [word for name, value in _SETTINGS.items() for word in (f"-algorithm:{name}", value)]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    run("CompNovoCID", "-in", "in.mzML", "-out", "out.idXML", "-threads", "1", *settings)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    if len(spectra) > 1 and "<PeptideHit" not in (folder / "out.idXML").read_text("utf-8"):
        raise RuntimeError("CompNovoCID found no peptide, so its time says nothing")
    return seconds

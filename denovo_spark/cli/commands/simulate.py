"""Make labelled spectra of a digest: HCD, ion-trap CID, ETD or UVPD, singly or in pairs."""

import math
import re
from dataclasses import dataclass

import numpy as np

from denovo_spark import storage
from denovo_spark.chemistry.ions import IonType
from denovo_spark.chemistry.masses import WATER
from denovo_spark.cli.job import Job
from denovo_spark.cli.progress import show_progress
from denovo_spark.cli.search_settings import SampleSettings
from denovo_spark.cli.settings import setting
from denovo_spark.errors import UserError
from denovo_spark.formats.fasta import read_fasta
from denovo_spark.formats.inputs import expand_inputs
from denovo_spark.simulation.files import PROTEINS_FILE, SPECTRA_FILE, fasta_text, mgf_text
from denovo_spark.simulation.peptides import named_random_proteins
from denovo_spark.simulation.profiles import FRAGMENTATIONS, load_profile
from denovo_spark.simulation.runs import simulate_run

_PEPTIDES_A_PROTEIN = 15
_MOST_RANDOM_PROTEINS = 20_000
_PLANTED_FREQUENCY = 0.4


@dataclass(frozen=True, kw_only=True)
class Settings(SampleSettings):
    count: int = setting("how many precursors", 1000, metavar="N", within=(1, math.inf))
    fragmentation: tuple[str, ...] = setting(
        f"of {', '.join(FRAGMENTATIONS)}; several, as in cid,etd, give each precursor as many scans",
        ("hcd",),
        metavar="KIND,...",
        choices=FRAGMENTATIONS,
    )
    fasta: tuple[str, ...] = setting(
        "the proteins to digest (default: random ones)", (), metavar="FILE", path=True
    )
    isotope_error_rate: float = setting(
        "the share of precursors that are not the first isotope", 0.1, metavar="P", within=(0, 1)
    )
    planted_ion: str | None = setting(
        "one more ion, by its offset from b or y, as in y+37.25", None, metavar="ION"
    )
    seed: int = setting("the same seed gives the same spectra", 0, metavar="N", within=(0, math.inf))


def run(settings: Settings, job: Job) -> None:
    options, rng = settings.search_options(), np.random.default_rng(settings.seed)
    profiles = [load_profile(name) for name in settings.fragmentation or ("hcd",)]
    if settings.planted_ion:
        profiles = [profile.with_ion(_parse_ion(settings.planted_ion)) for profile in profiles]
    proteins, written = _proteins(settings, job, rng), 0
    with (
        storage.open_write(job.output.path(SPECTRA_FILE)) as stream,
        show_progress("Simulating", lambda: written, settings.count * len(profiles), "spectra"),
    ):
        for batch in simulate_run(
            proteins, settings.count, profiles, options, rng, settings.isotope_error_rate
        ):
            stream.write(mgf_text(batch))
            written += batch.num_rows
    job.summary |= {"simulated": True, "counts": {"out": written}}
    job.say(f"{written:,} simulated spectra are in {SPECTRA_FILE}, with their peptides as labels.")


def _proteins(settings: Settings, job: Job, rng: np.random.Generator) -> list[str]:
    if settings.fasta:
        files = expand_inputs(settings.fasta)
        return [protein.sequence for file in files for protein in read_fasta(file) if not protein.decoy]
    proteins = named_random_proteins(
        min(settings.count // _PEPTIDES_A_PROTEIN + 2, _MOST_RANDOM_PROTEINS), rng
    )
    storage.write_bytes(job.output.path(PROTEINS_FILE), fasta_text(proteins))
    return list(proteins.values())


def _parse_ion(text: str) -> IonType:
    match = re.fullmatch(r"([by])([+-]\d{1,3}(?:\.\d+)?)", text.replace(" ", ""))
    if not match:
        raise UserError(f"planted ion '{text}' must be b or y with an offset in Da, as in y+37.25")
    n_terminal = match[1] == "b"
    return IonType(text, n_terminal, 1, float(match[2]) + (0.0 if n_terminal else WATER), _PLANTED_FREQUENCY)

"""Simulate a small run, sequence it, and show the peptides beside the true ones."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyspark.sql import functions as F

from denovo_spark import storage
from denovo_spark.chemistry.peptide import parse_proforma
from denovo_spark.cli.job import Job
from denovo_spark.cli.sequencing import Sequencing, SequencingSettings
from denovo_spark.cli.settings import JobSettings, setting
from denovo_spark.evaluation.metrics import count_matches, summarise
from denovo_spark.pipeline.source import open_spectra
from denovo_spark.search.options import SearchOptions
from denovo_spark.simulation.files import PROTEINS_FILE, SPECTRA_FILE, fasta_text, mgf_text
from denovo_spark.simulation.peptides import named_random_proteins
from denovo_spark.simulation.runs import simulate_run

_SPECTRA = 600
_PROTEINS = 30
_SHOWN = 12


@dataclass(frozen=True, kw_only=True)
class Settings(JobSettings):
    output: str = setting("the folder for the spectra and their results", "demo-output", metavar="DIR")


def run(settings: Settings, job: Job) -> None:
    rng = np.random.default_rng(0)
    proteins = named_random_proteins(_PROTEINS, rng)
    spectra = pa.Table.from_batches(
        simulate_run(list(proteins.values()), _SPECTRA, ["hcd"], SearchOptions(), rng)
    )
    mgf, fasta = job.output.path(SPECTRA_FILE), job.output.path(PROTEINS_FILE)
    storage.write_bytes(mgf, mgf_text(spectra))
    storage.write_bytes(fasta, fasta_text(proteins))

    sequencing = Sequencing(job, SequencingSettings(output=settings.output, fasta=(fasta,)))
    source = open_spectra(job.spark, [mgf])
    # The results name the file where it will be, not where it is until they are published.
    published = source.spectra.withColumn("file", F.lit(storage.join(job.output.location, SPECTRA_FILE)))
    psms = sequencing.sequence(published, source.estimate)
    sequencing.finish(psms, [source], published)

    answers = (
        psms.select("index", "peptide", "sequence", "probability").toArrow().to_pandas().sort_values("index")
    )
    labels = spectra.column("label").to_pylist()
    counts = count_matches(answers["peptide"], labels)
    recall = summarise(counts)["strict"]["peptide_recall"]
    job.summary |= {"simulated": True, "strict_peptide_recall": recall}
    job.say(f"\n{'simulated peptide':<27}{'sequenced as':<27}probability")
    for answer, label, right in zip(
        answers[:_SHOWN].itertuples(), labels, counts["strict_peptides"], strict=False
    ):
        truth, verdict = parse_proforma(label).sequence, "right" if right else "wrong"
        job.say(f"{truth:<27}{answer.sequence or '-':<27}{answer.probability:<6.2f}{verdict}")
    job.say(f"\n{recall:.0%} of these simulated spectra are read right in full, counting I as L.")

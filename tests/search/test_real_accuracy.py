"""Floors under the default model's recall on real spectra. Nothing is tuned against them."""

import gzip

import pytest

from denovo_spark import api
from denovo_spark.evaluation.metrics import count_matches, summarise
from denovo_spark.formats.fasta import read_fasta
from denovo_spark.formats.spectra import read_spectra


def recall(path, rule="strict"):
    labels = [label for batch in read_spectra(path) for label in batch["label"].to_pylist()]
    return summarise(count_matches(api.sequence_file(path).peptide, labels))[rule]["peptide_recall"]


@pytest.mark.parametrize(
    ("name", "rule", "floor"),
    [("hcd_bacteria", "strict", 0.53), ("hcd_mouse", "strict", 0.52), ("cid_iontrap", "casanovo", 0.30)],
)
def test_recall(shared_data, name, rule, floor):
    assert recall(shared_data / "bench" / f"{name}.mgf.gz", rule) >= floor


def test_recall_with_and_without_charges(shared_data, tmp_path):
    source = shared_data / "bench" / "hcd_hye.mgf.gz"
    with gzip.open(source, "rt") as lines:
        (tmp_path / "bare.mgf").write_text("".join(line for line in lines if not line.startswith("CHARGE")))
    with_charges = recall(source)
    assert with_charges >= 0.67 and recall(tmp_path / "bare.mgf") >= with_charges - 0.04


def test_confident_peptides_of_a_yeast_run_are_in_the_yeast_proteome(shared_data):
    proteins = read_fasta(str(shared_data / "fasta" / "yeast.fasta.gz"))
    proteome = " ".join(protein.sequence for protein in proteins).replace("I", "L")
    psms = api.sequence_file(shared_data / "runs" / "yeast_hcd.mzML.gz")
    found = [sequence in proteome for sequence in psms[psms.probability > 0.5].sequence]
    assert sum(found) >= 10 and sum(found) > len(found) / 2

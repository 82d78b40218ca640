from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from denovo_spark.errors import UserError
from denovo_spark.evaluation.metrics import count_matches
from denovo_spark.graph.run_counts import RunCounts
from denovo_spark.models.store import load_model
from denovo_spark.scoring.network import effort as efforts
from denovo_spark.scoring.network import layers
from denovo_spark.search.options import EFFORTS, SearchOptions
from denovo_spark.search.sequencer import Sequencer
from denovo_spark.simulation.peptides import random_proteins
from denovo_spark.simulation.runs import simulate_run

# The hcd model as it was first released.
ARCHITECTURE_1 = str(Path(__file__).parent / "architecture-1")


@pytest.fixture(scope="module")
def spectra():
    rng = np.random.default_rng(0)
    return next(simulate_run(random_proteins(100, rng), 400, ["hcd"], SearchOptions(), rng))


def recall(spectra, model="hcd", **settings):
    peptides = Sequencer(SearchOptions(**settings), model).sequence(spectra)["peptide"].to_pylist()
    return count_matches(peptides, spectra["label"].to_pylist()).strict_peptides.mean()


def test_more_effort_reads_more(spectra):
    fast, default, thorough = (recall(spectra, effort=effort) for effort in EFFORTS)
    assert 0.15 < fast < default and thorough > fast


@pytest.mark.parametrize("effort", EFFORTS)
def test_a_result_does_not_depend_on_the_batch(spectra, effort):
    sequence = Sequencer(SearchOptions(effort=effort, top=3), "hcd").sequence
    parts = [sequence(spectra[start : start + 7]) for start in range(0, 70, 7)]
    assert pa.Table.from_batches(parts).equals(pa.Table.from_batches([sequence(spectra[:70])]))


def test_a_processor_without_byte_instructions_reads_as_well(spectra, monkeypatch):
    in_bytes = recall(spectra)
    monkeypatch.setattr(layers, "vector_lanes", lambda: 0)
    assert recall(spectra) == pytest.approx(in_bytes, abs=0.02)


@pytest.mark.parametrize("effort", EFFORTS)
def test_a_model_of_architecture_1_still_sequences(spectra, effort):
    assert recall(spectra[:150], ARCHITECTURE_1, effort=effort) > 0.15


@pytest.mark.parametrize(
    ("model", "settings", "expected"),
    [
        ("hcd", {"run_counts": RunCounts(peptides=100, residues=1100)}, "default"),
        ("hcd", {"run_counts": RunCounts(peptides=100, residues=1500)}, "wide"),
        ("hcd", {"enzyme": "none"}, "wide"),
        ("hcd", {"enzyme": "none", "effort": "fast"}, "fast"),
        ("hcd", {"fragment_tolerance": "0.05Da"}, "wide"),
        ("hcd", {"variable_modifications": ("Oxidation@M", "Phospho@STY")}, "wide"),
        ("cid", {}, "wide"),
        ("hcd", {"joint": True}, "wide"),
    ],
)
def test_the_default_effort_is_wider_where_more_peptides_fit(model, settings, expected):
    assert efforts.choose_effort([load_model(model)], SearchOptions(**settings)) is efforts.EFFORTS[expected]


def test_an_unknown_effort_is_refused():
    with pytest.raises(UserError, match="one of fast, default, thorough, but got 'slow'"):
        SearchOptions(effort="slow")

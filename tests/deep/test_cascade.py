"""`--deep` without Spark, on simulated spectra."""

import sys
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from pyteomics import mass

from denovo_spark.chemistry.masses import ISOTOPE_SPACING, PROTON
from denovo_spark.chemistry.peptide import parse_proforma
from denovo_spark.chemistry.tolerance import parse_tolerance
from denovo_spark.deep import engine
from denovo_spark.errors import UserError
from denovo_spark.evaluation.metrics import count_matches
from denovo_spark.models.store import SHIPPED, load_decoder, load_model
from denovo_spark.search.options import SearchOptions
from denovo_spark.search.sequencer import Sequencer
from denovo_spark.simulation.peptides import random_proteins
from denovo_spark.simulation.runs import simulate_run
from denovo_spark.spectra.rewrite import fragment_masses
from denovo_spark.spectra.schema import SPECTRA_SCHEMA

DEEP = SearchOptions(deep=True, top=25)


def simulated(count, options=DEEP, kind="hcd"):
    rng = np.random.default_rng(1)
    return next(simulate_run(random_proteins(30, rng), count, [kind], options, rng, 0.3))


def ladder(text, bonds, **changes):
    """A spectrum with the b and y ions of some bonds, and nothing else."""
    peptide = parse_proforma(text)
    b, y = (series[:-1][bonds] + PROTON for series in fragment_masses(np.array(peptide.residue_masses)))
    peaks = {"mz": [*b, *y], "intensity": [30.0] * len(b) + [100.0] * len(y)}
    return {"precursor_mz": peptide.mass / 2 + PROTON, "charges": [2], **peaks, **changes}


def batch(*rows):
    extra = [pa.field(name, pa.string()) for name in ("group", "n_flank", "c_flank", "enzyme")]
    rows = [{"file": "f", "index": index, **row} for index, row in enumerate(rows)]
    return pa.RecordBatch.from_pylist(rows, pa.schema([*SPECTRA_SCHEMA, *extra]))


def assert_fit(psms, tolerance):
    assert len(psms) > 20
    for psm in psms.itertuples():
        peptide = parse_proforma(psm.peptide)
        calculated = mass.fast_mass(psm.sequence) + sum(peptide.shifts) + peptide.n_shift
        error = (psm.precursor_mz - PROTON) * psm.charge - psm.isotope_error * ISOTOPE_SPACING - calculated
        assert abs(error) <= parse_tolerance(tolerance).at(calculated)


@pytest.fixture(scope="module")
def deep():
    return Sequencer(DEEP, "hcd")


@pytest.fixture(scope="module")
def run():
    return simulated(24)


@pytest.fixture(scope="module")
def psms(deep, run):
    return deep.sequence(run).to_pandas()


def test_every_peptide_fits_its_precursor_and_is_listed_once(psms):
    assert_fit(psms, "20ppm")
    assert not psms.duplicated(["index", "peptide"]).any()
    assert psms.groupby("index").probability.sum().max() <= 1 + 1e-6
    assert psms.groupby("index").probability.is_monotonic_decreasing.all()
    for psm in psms.itertuples():
        assert len(psm.residue_probabilities) == len(psm.sequence)
        assert psm.probability - 1e-6 <= min(psm.residue_probabilities) <= max(psm.residue_probabilities) <= 1


def test_only_unsure_spectra_change(deep, run, monkeypatch):
    plain = Sequencer(replace(DEEP, deep=False), "hcd").sequence(run.slice(0, 8)).to_pandas()
    before = plain.query("rank == 1").set_index("index")
    monkeypatch.setattr(engine, "SURE", before.probability.median())
    psms = deep.sequence(run.slice(0, 8)).to_pandas()
    after, is_sure = psms.query("rank == 1").set_index("index"), before.probability >= engine.SURE
    assert is_sure.sum() == 4 and ((before.probability == after.probability) == is_sure).all()
    assert (before.peptide == after.peptide)[is_sure].all()
    assert set(psms.peptide) - set(plain.peptide)


def test_a_result_does_not_depend_on_its_batch(deep, psms, run):
    alone = pa.Table.from_batches(deep.sequence(run.slice(row, 1)) for row in range(8)).to_pandas()
    alone, together = (each[(each["rank"] == 1) & (each["index"] < 8)] for each in (alone, psms))
    assert alone.peptide.tolist() == together.peptide.tolist()
    assert alone.probability.tolist() == pytest.approx(together.probability.tolist(), abs=1e-4)


def test_the_decoder_adds_ways_across_a_stretch_without_ions(deep):
    spectrum = batch(ladder("LVEAYFEYDFTK", [0, 1, 2, 3, 7, 8, 9, 10]))

    def bridges(sequencer):
        peptides = sequencer.sequence(spectrum)["peptide"].drop_null().to_pylist()
        return [each for each in peptides if each.startswith("LVEA") and each.endswith("DFTK")]

    assert set(bridges(deep)) - set(bridges(Sequencer(replace(DEEP, deep=False), "hcd")))


def test_a_mirror_pair_is_read_from_both_spectra(deep):
    a = ladder("LVEYASPDFTWK", slice(0, 5), group="g", c_flank="K")
    b = ladder("RLVEYASPDFTW", slice(7, None), group="g", n_flank="R", enzyme="lysarginase")
    found = deep.sequence(batch(a, b)).to_pandas().query("rank == 1")
    assert found.peptide[0][:5] == "LVEYA" and found.peptide.iloc[1] == "R" + found.peptide[0][:-1]
    assert found.peptide[0][7:] == "DFTWK" and found.probability[0] < engine.SURE


def test_modifications_that_training_never_saw():
    options = replace(
        DEEP,
        fixed_modifications=("Carbamidomethyl@C", "TMT6plex@K,N-term"),
        variable_modifications=("Phospho@S",),
        precursor_tolerance="10ppm",
        top=3,
    )
    run = simulated(20, options)
    psms = Sequencer(options, "hcd").sequence(run).to_pandas().dropna(subset="peptide")
    assert_fit(psms, "10ppm")
    assert psms.peptide.str.startswith("[+229.16").all()
    best = psms[psms["rank"] == 1]
    assert (
        count_matches(best.peptide, run["label"].take(best["index"].values).to_pylist()).strict_peptides.sum()
        >= 3
    )


def test_other_kinds_of_spectra_are_left_alone(caplog):
    run = simulated(4, kind="etd")
    assert Sequencer(DEEP).sequence(run).equals(Sequencer(replace(DEEP, deep=False)).sequence(run))
    assert "is not for the spectra of etd" in caplog.text


def test_what_cannot_work_is_explained(run, monkeypatch):
    shipped = load_decoder()
    lacking = {name: values for name, values in shipped.arrays.items() if name != "network.gru.bias_hh"}
    for changes, model, message in (
        ({}, "pnovo", "works with network models"),
        ({"max_gaps": 1}, "hcd", "cannot go with --max-gaps"),
        ({"deep_model": str(SHIPPED / "hcd")}, "hcd", "is no deep decoder"),
        ({"deep_model": replace(shipped, arrays=lacking)}, "hcd", "is damaged"),
        ({"deep_model": replace(shipped, parameters={"architecture": 99})}, "hcd", "needs another"),
    ):
        with pytest.raises(UserError, match=message):
            Sequencer(replace(DEEP, **changes), model).sequence(run)
    for name in ("deep", str(SHIPPED / "deep")):
        with pytest.raises(UserError, match="give it to --deep-model"):
            load_model(name)
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(UserError, match=r"pip install 'denovo-spark\[deep\]'"):
        Sequencer(DEEP).sequence(run)


def test_the_shipped_decoder_is_small_and_says_how_it_was_made():
    assert sum(file.stat().st_size for file in (SHIPPED / "deep").iterdir()) < 10_000_000
    assert "--scorer=deep" in load_decoder().card["command"] and load_decoder().card["credit"]

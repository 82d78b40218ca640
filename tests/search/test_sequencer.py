"""The sequencer without Spark, on simulated spectra."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyteomics import mass

from denovo_spark.chemistry.masses import ISOTOPE_SPACING, PROTON
from denovo_spark.chemistry.peptide import parse_proforma
from denovo_spark.chemistry.tolerance import parse_tolerance
from denovo_spark.search.options import SearchOptions
from denovo_spark.search.sequencer import Sequencer
from denovo_spark.simulation.peptides import random_proteins
from denovo_spark.simulation.runs import simulate_run
from denovo_spark.spectra.rewrite import fragment_masses
from denovo_spark.spectra.schema import PSM_SCHEMA, SPECTRA_SCHEMA


@pytest.fixture(scope="module")
def run():
    rng = np.random.default_rng(1)
    return next(simulate_run(random_proteins(30, rng), 150, ["hcd"], SearchOptions(), rng, 0.3))


@pytest.fixture(scope="module")
def sequencer():
    return Sequencer(model="hcd")


def clean(text, charge=2, bonds=slice(None), **changes):
    """A spectrum with the b and y ions of some bonds, and nothing else."""
    peptide = parse_proforma(text)
    b, y = (series[:-1][bonds] + PROTON for series in fragment_masses(np.array(peptide.residue_masses)))
    peaks = {"mz": [*b, *y], "intensity": [30.0] * len(b) + [100.0] * len(y)}
    return {"precursor_mz": peptide.mass / charge + PROTON, "charges": [charge], **peaks, **changes}


def batch(*rows):
    extra = [pa.field(name, pa.string()) for name in ("group", "n_flank", "c_flank", "enzyme")]
    rows = [{"file": "f", "index": index, **row} for index, row in enumerate(rows)]
    return pa.RecordBatch.from_pylist(rows, pa.schema([*SPECTRA_SCHEMA, *extra]))


def replace(spectra, name, values):
    return spectra.set_column(
        spectra.schema.get_field_index(name), name, pa.array(values, spectra[name].type)
    )


@pytest.mark.parametrize("tolerance", ["20ppm", "4ppm", "0.002Da", "1.5Da"])
def test_every_peptide_fits_its_precursor(run, tolerance):
    psms = Sequencer(SearchOptions(top=5, precursor_tolerance=tolerance), "hcd").sequence(run).to_pandas()
    psms = psms[psms.status == "sequenced"]
    assert len(psms) > 300
    for psm in psms.itertuples():
        calculated = mass.fast_mass(psm.sequence) + sum(parse_proforma(psm.peptide).shifts)
        error = (psm.precursor_mz - PROTON) * psm.charge - psm.isotope_error * ISOTOPE_SPACING - calculated
        assert abs(error) <= parse_tolerance(tolerance).at(calculated)
        assert psm.mass_error_ppm == pytest.approx(1e6 * error / calculated, abs=0.02)


def test_ranks_and_probabilities_are_coherent(run):
    psms = Sequencer(SearchOptions(top=4), "hcd").sequence(run).to_pandas()
    for _, ranked in psms[psms.status == "sequenced"].groupby("index"):
        assert list(ranked["rank"]) == list(range(1, len(ranked) + 1)) and ranked.peptide.is_unique
        assert ranked.score.is_monotonic_decreasing and 0 <= ranked.probability.sum() <= 1 + 1e-9
        for psm in ranked.itertuples():
            assert len(psm.residue_probabilities) == len(psm.sequence)
            assert psm.probability <= min(psm.residue_probabilities) <= max(psm.residue_probabilities) <= 1


def test_a_result_does_not_depend_on_its_batch_or_the_order_of_peaks(run, sequencer):
    whole = sequencer.sequence(run).to_pylist()
    pieces = [sequencer.sequence(run.slice(start, 7)) for start in range(0, len(run), 7)]
    assert pa.Table.from_batches(pieces).to_pylist() == whole
    for name in ("mz", "intensity"):
        run = replace(run, name, [values[::-1] for values in run[name].to_pylist()])
    assert sequencer.sequence(run).to_pylist() == whole


def test_labels_are_not_looked_at(run, sequencer):
    assert sequencer.sequence(run.drop_columns("label")).equals(sequencer.sequence(run))


def test_each_skipped_spectrum_has_a_row_with_its_reason(sequencer):
    cases = [
        ("sequenced", {}),
        ("truncated", {"problem": "truncated"}),
        ("no_precursor", {"precursor_mz": None}),
        ("no_precursor", {"precursor_mz": -1.0}),
        ("negative_mode", {"charges": [-2]}),
        ("no_peaks", {"mz": None, "intensity": None}),
        ("too_few_peaks", {"mz": [100.0, 200.0], "intensity": [1.0, 1.0]}),
        ("charge_too_high", {"charges": [25]}),
        ("precursor_too_heavy", {"precursor_mz": 1e9}),
        ("precursor_too_light", {"precursor_mz": 20.0}),
        ("no_peptide", {"precursor_mz": 3000.3}),
        ("sequenced", {"charges": [0]}),
    ]
    psms = sequencer.sequence(batch(*(clean("LVNELTEFAK", **changes) for _, changes in cases)))
    assert psms.schema == PSM_SCHEMA and psms["rank"].to_pylist() == [1] * len(cases)
    assert psms["status"].to_pylist() == [status for status, _ in cases]
    assert psms["peptide"].is_valid().to_pylist() == [status == "sequenced" for status, _ in cases]


@pytest.mark.parametrize(
    ("changes", "inferred"),
    [
        ({}, False),
        ({"charges": []}, True),
        ({"charges": [3, 2, 4]}, True),
        ({"charges": [2, 2], "precursor_mzs": [590.0, 582.319], "precursor_mz": 590.0}, True),
    ],
)
def test_the_best_charge_is_kept(sequencer, changes, inferred):
    (psm,) = sequencer.sequence(batch(clean("LVNELTEFAK", **changes))).to_pylist()
    assert (psm["peptide"], psm["charge"], psm["charge_inferred"]) == ("LVNELTEFAK", 2, inferred)
    assert psm["precursor_mz"] == pytest.approx(582.319, abs=1e-3) and psm["ion_coverage"] == 1


def test_a_precursor_on_its_second_isotope_is_corrected(sequencer):
    (psm,) = sequencer.sequence(batch(clean("LVNELTEFAK", precursor_mz=582.8206))).to_pylist()
    assert (psm["peptide"], psm["isotope_error"]) == ("LVNELTEFAK", 1)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("LVNELTEFAW", {}),
        ("DVNELTEFAS", {"enzyme": "asp-n"}),
        ("LVNELS[Phospho]EFAK", {"variable_modifications": ["Phospho@STY"]}),
        ("[Acetyl]-AVNELTEFAK", {"variable_modifications": ["Acetyl"]}),
        ("[TMT6plex]-LVNECTEFAK[TMT6plex]", {"fixed_modifications": ["TMT6plex"]}),
    ],
)
def test_enzymes_are_preferences_and_modifications_are_settings(text, options):
    (psm,) = Sequencer(SearchOptions(**options), "hcd").sequence(batch(clean(text))).to_pylist()
    assert psm["peptide"] == str(parse_proforma(text))


def test_two_scans_fill_each_others_gaps(sequencer):
    halves = [clean("LVNELTEFAK", 2, slice(0, 5)), clean("LVNELTEFAK", 3, slice(5, 9))]
    assert "LVNELTEFAK" not in sequencer.sequence(batch(*halves))["peptide"].to_pylist()
    psms = sequencer.sequence(batch(*({**half, "group": "g"} for half in halves))).to_pandas()
    assert list(psms.peptide) == ["LVNELTEFAK"] * 2 and list(psms.charge) == [2, 3]
    assert list(psms.ion_coverage) == [1, 1] and list(psms.spectrum_ion_coverage) == pytest.approx(
        [5 / 9, 4 / 9]
    )


def test_each_member_of_a_mirror_pair_has_its_own_peptide(sequencer):
    a = clean("LVNELTEFAK", 2, slice(4, 9), group="g", c_flank="K")
    b = clean("RLVNELTEFA", 2, slice(0, 5), group="g", n_flank="R", enzyme="lysarginase")
    psms = sequencer.sequence(batch(a, b)).to_pandas()
    assert list(psms.peptide) == ["LVNELTEFAK", "RLVNELTEFA"] and list(psms.ion_coverage) == [1, 1]


def test_a_group_that_no_peptide_fits_is_sequenced_alone(sequencer):
    psms = sequencer.sequence(batch(clean("LVNELTEFAK", group="g"), clean("YLYELAR", group="g")))
    assert psms["peptide"].to_pylist() == ["LVNELTEFAK", "YLYELAR"] and psms["group"].null_count == 2


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.floats() | st.floats(50, 2000), st.floats(width=32) | st.just(1.0)), max_size=60),
    st.floats() | st.floats(60, 2000),
    st.lists(st.integers(-3, 14), max_size=3),
)
def test_any_numbers_give_one_row(sequencer, peaks, precursor_mz, charges):
    row = {"mz": [p[0] for p in peaks], "intensity": [p[1] for p in peaks], "precursor_mz": precursor_mz}
    (psm,) = sequencer.sequence(batch({**row, "charges": charges})).to_pylist()
    assert psm["status"] != "sequenced" or 0 <= psm["probability"] <= 1

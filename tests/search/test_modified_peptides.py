"""Modifications, priors and gapped peptides, on clean spectra that show just what each test says."""

from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest

from denovo_spark.chemistry.masses import PROTON
from denovo_spark.chemistry.peptide import parse_proforma
from denovo_spark.graph.run_counts import RunCounts, count_run
from denovo_spark.search.options import SearchOptions
from denovo_spark.search.results import CONFIDENT_RESIDUE
from denovo_spark.search.sequencer import Sequencer
from denovo_spark.spectra.rewrite import fragment_masses
from denovo_spark.spectra.schema import SPECTRA_SCHEMA

ACETYLATED, PHOSPHORYLATED = "AEFDK[+42.010565]TYEVR", "LDEFS[+79.966331]AVEYK"
ACID = 97.976896


def spectrum(text, hidden=(), lose=None, more=()):
    """The b and y ions but those of the `hidden` bonds. Those that hold the residue `lose` lack H3PO4."""
    peptide = parse_proforma(text)
    b, y = (series[:-1] + PROTON for series in fragment_masses(np.array(peptide.residue_masses)))
    if lose is not None:
        b[lose:] -= ACID
        y[:lose] -= ACID
    b, y = np.delete(b, [0, *hidden]), np.delete(y, hidden)
    peaks = {"mz": [*b, *y, *more], "intensity": [30.0] * len(b) + [100.0] * (len(y) + len(more))}
    row = {"file": "f", "index": 0, "precursor_mz": peptide.mass / 2 + PROTON, "charges": [2], **peaks}
    return pa.RecordBatch.from_pylist([row], SPECTRA_SCHEMA)


def sequence(spectra, *variable, **settings):
    options = SearchOptions(variable_modifications=variable, **settings)
    return Sequencer(options, "hcd").sequence(spectra).to_pandas().set_index("peptide")


def odds_of_acetyl(spectra, **settings):
    probability = sequence(spectra, "Acetyl@K", top=60, **settings).probability
    return np.log(probability[ACETYLATED] / probability["AEFDGLTYEVR"])


@pytest.mark.parametrize("effort", ["fast", "default"])
def test_isobaric_readings_compete_and_a_diagnostic_ion_tells_them_apart(effort):
    without = odds_of_acetyl(spectrum(ACETYLATED, more=[126.4]), effort=effort)
    assert odds_of_acetyl(spectrum(ACETYLATED, more=[126.0913]), effort=effort) > max(without + 1, 1)


def test_a_modification_that_is_common_in_the_run_is_likelier():
    def counts(seen):
        return RunCounts(200, 2400, modifications=(("+42.01@K", seen),))

    rare, common = (odds_of_acetyl(spectrum(ACETYLATED), run_counts=counts(seen)) for seen in (0, 150))
    assert rare + 1 < odds_of_acetyl(spectrum(ACETYLATED)) < common - 1


def test_a_whole_ladder_without_noise_is_sure():
    assert sequence(spectrum("LDEFSAVEYK")).probability["LDEFSAVEYK"] > 0.8


def test_fragments_that_lost_phosphoric_acid_are_evidence():
    best = sequence(spectrum(PHOSPHORYLATED, lose=4), "Phospho@STY")
    assert best.index[0] == PHOSPHORYLATED and best.probability.iloc[0] > 0.3


def test_sites_that_no_ion_parts_share_the_probability():
    first, second = "LDEFS[+79.966331]SVEYK", "LDEFSS[+79.966331]VEYK"
    psms = sequence(spectrum(first, hidden=[4]), "Phospho@STY", top=20)
    assert 0.02 < psms.probability[first] / psms.probability[second] < 50
    assert psms.residue_probabilities[first][4] < psms.residue_probabilities[first][8]


def test_reporter_ions_change_nothing():
    text, tmt = "[+229.162932]-LDEFSAVEYR", {"fixed_modifications": ["TMT6plex"]}
    plain, reported = (sequence(spectrum(text, more=more), **tmt) for more in ([], [126.1277, 127.1311]))
    assert plain.index[0] == text and plain.probability.equals(reported.probability)


@pytest.mark.parametrize("kind", ["fixed_modifications", "variable_modifications"])
def test_a_c_terminal_modification_stays_at_the_c_terminus(kind):
    text = "ADFEVSYLF-[-0.984016]"
    options = SearchOptions(enzyme="none", top=30, **{kind: ["Amidated@C-term"]})
    peptides = Sequencer(options, "hcd").sequence(spectrum(text))["peptide"].to_pylist()
    parsed = [parse_proforma(each) for each in peptides]
    assert peptides[0] == text and not any(shift < 0 for each in parsed for shift in each.shifts)
    assert kind == "variable_modifications" or all(each.c_shift for each in parsed)


def test_the_run_s_last_residues_decide_what_no_ion_does():
    spectra = spectrum("ADFEVSYAL", hidden=[7])
    for last, expected in (("L", "ADFEVSYAL"), ("A", "ADFEVSYLA")):
        counts = RunCounts(200, 1800, last_residues=((last, 200),))
        probability = sequence(spectra, enzyme="none", run_counts=counts, top=40).probability
        assert probability[["ADFEVSYAL", "ADFEVSYLA"]].idxmax() == expected


def test_unsure_stretches_become_masses():
    psm = sequence(spectrum("LDEFSAVEYK", hidden=[3, 4])).reset_index().iloc[0]
    gapped = parse_proforma(psm.confident_peptide)
    sure = [a for a, p in zip(psm.sequence, psm.residue_probabilities, strict=True) if p >= CONFIDENT_RESIDUE]
    assert "X" in gapped.sequence and "XX" not in gapped.sequence and len(sure) >= 3
    assert gapped.sequence.replace("X", "") == "".join(sure)
    assert gapped.mass == pytest.approx(psm.peptide_mass, abs=1e-5)


def test_a_run_is_counted_from_its_probable_peptides():
    def psms(count, peptide, probability, isotope_error=0):
        fields = {"peptide": peptide, "probability": probability, "isotope_error": isotope_error}
        return [SimpleNamespace(**fields, mass_error_ppm=3.0 + each % 3) for each in range(count)]

    counts = count_run([*psms(15, ACETYLATED, 0.9), *psms(10, "GAL", 0.2, 1), *psms(50, "WWW", 0.01)])
    assert (counts.peptides, counts.residues, counts.precursor_shift_ppm) == (20, 165, 4)
    assert dict(counts.last_residues) == {"R": 15, "L": 5} and dict(counts.modifications) == {"+42.01@K": 15}
    assert dict(counts.isotope_errors) == {"0": 15, "1": 5}
    assert count_run(psms(3, ACETYLATED, 0.9)) == RunCounts()

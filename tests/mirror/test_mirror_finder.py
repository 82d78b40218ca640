from itertools import product

import numpy as np
import pyarrow as pa
import pytest

from denovo_spark.chemistry.masses import ISOTOPE_SPACING, PROTON, WATER
from denovo_spark.chemistry.peptide import parse_proforma
from denovo_spark.errors import UserError
from denovo_spark.mirror.finder import SIGNATURE_SCHEMA, MirrorFinder, signature_arrays
from denovo_spark.mirror.fractions import number_fractions
from denovo_spark.mirror.shortlist import shortlists
from denovo_spark.mirror.signature import FLANK_IONS, LIGHTEST_FRAGMENT
from denovo_spark.mirror.truth import true_pairs
from denovo_spark.mirror.types import LYS_C_LYS_N, MIRROR_TYPES, TRYPSIN_LYSARGINASE, require_plain_flanks
from denovo_spark.search.options import SearchOptions
from denovo_spark.simulation.mirror import simulate_mirror_digests
from denovo_spark.simulation.mirror_derived import derive_mirror_digests, move_flank
from denovo_spark.simulation.peptides import random_proteins
from denovo_spark.spectra.rewrite import fragment_masses
from denovo_spark.spectra.schema import SPECTRA_SCHEMA

FINDER = MirrorFinder(TRYPSIN_LYSARGINASE, SearchOptions(), weakest_p_value=1.0)
CORE = "LVNEFTDAYSGW"


def ideal(label, series="by", isotope=0, **columns):
    peptide = parse_proforma(label)
    ions = dict(zip("by", fragment_masses(np.array(peptide.residue_masses)), strict=True))
    mz = np.sort(np.concatenate([ions[name][:-1] for name in series])) + PROTON
    precursor_mz = (peptide.mass + isotope * ISOTOPE_SPACING) / 2 + PROTON
    spectrum = {"file": "f", "index": 0, "spectrum_id": label, "label": label, "charges": [2], "mz": mz}
    return spectrum | {"precursor_mz": precursor_mz, "intensity": np.ones(len(mz), np.float32)} | columns


def signatures(*spectra, finder=FINDER):
    return pa.table(finder.signatures(pa.RecordBatch.from_pylist(list(spectra), SPECTRA_SCHEMA)))


def best_pair(a, b):
    return min(FINDER.score(signatures(a), signatures(b))[0].to_pylist(), key=lambda pair: pair["p_value"])


@pytest.mark.parametrize("kind", MIRROR_TYPES, ids=lambda kind: kind.name)
@pytest.mark.parametrize(("a_series", "b_series"), [("y", "y"), ("b", "b"), ("y", "b")])
def test_each_type_is_recognised_from_either_series(kind, a_series, b_series):
    pair = best_pair(ideal(CORE + kind.a_flank, a_series), ideal(kind.b_flank + CORE, b_series))
    assert (pair["type"], pair["decoy"]) == (kind.name, False) and pair["p_value"] < 1e-4


def test_isotope_errors_and_unknown_charges_are_tried():
    pair = best_pair(ideal(CORE + "K", "y", isotope=2), ideal("R" + CORE, "b", charges=[]))
    assert (pair["type"], pair["isotope_offset"]) == ("C", 2) and pair["p_value"] < 1e-4


def test_half_a_core_in_common_is_far_weaker():
    whole = best_pair(ideal(CORE + "K"), ideal("K" + CORE))
    half = best_pair(ideal(CORE + "K"), ideal("KLVNEFWGSDYTA"))
    assert half["p_value"] > 100 * whole["p_value"]


def test_preprocessing_keeps_one_neutral_mass_a_fragment():
    doubly = (900.0 + np.arange(3) * ISOTOPE_SPACING) / 2
    singly = [500.0, 500.0 + ISOTOPE_SPACING, 500.0 - WATER]
    crowd = 1101.0 + 9.3 * np.arange(10)
    precursor = parse_proforma(CORE + "K").mass
    mz = np.array([*doubly, *singly, 119.07, precursor, precursor - WATER, *crowd]) + PROTON
    intensity = [90, 40, 10, 80, 20, 30, 99, 99, 99, *range(20, 10, -1)]
    (row,) = signatures(ideal(CORE + "K") | {"mz": mz, "intensity": intensity}).to_pylist()
    assert row["fragments"] == pytest.approx([900.0, 500.0, *crowd[:7]], abs=1e-3)


def test_unusable_spectra_have_no_signature():
    good = ideal(CORE + "K")
    bad = [good | {"precursor_mz": None}, good | {"mz": [], "intensity": []}, good | {"problem": "truncated"}]
    assert signatures(*bad, good | {"index": 7})["index"].to_pylist() == [7]
    assert FINDER.score(signatures(*bad), signatures(good))[1] == 0


def test_lys_c_has_only_the_types_of_lysine():
    assert [kind.name for kind in LYS_C_LYS_N.types] == ["A1", "D", "F"]


@pytest.mark.parametrize("fixed", ["TMT6plex@K", "+28.0313@N-term"])
def test_labelled_flanks_are_refused(fixed):
    with pytest.raises(UserError, match="fixed modification"):
        require_plain_flanks(SearchOptions(fixed_modifications=(fixed,)))


def test_fractions_are_numbered_as_people_sort_them():
    numbers = number_fractions(["t_F10.mgf", "t_F2.mgf"], ["l_f2.mgf", "l_F10.mgf"])
    assert numbers == {"t_F2.mgf": 1, "t_F10.mgf": 2, "l_f2.mgf": 1, "l_F10.mgf": 2}
    with pytest.raises(UserError, match="got 1 and 0"):
        number_fractions(["a"], [])


@pytest.mark.parametrize("flank", ["K", "R", ""])
def test_moved_peaks_are_the_ions_of_the_new_label(flank):
    rng, expected = np.random.default_rng(0), ideal(flank + CORE)
    for _ in range(6):
        moved = move_flank(ideal(CORE + "K"), flank, rng)
        assert moved["label"] == flank + CORE
        assert moved["mz"] == pytest.approx(expected["mz"], abs=1e-6)
        assert moved["precursor_mz"] == pytest.approx(expected["precursor_mz"])


def test_a_derived_pair_comes_from_two_spectra():
    labels = [protein + "K" for protein in random_proteins(60, np.random.default_rng(0), length=9)] * 2
    real = [ideal(label, spectrum_id=str(row)) for row, label in enumerate(labels)]
    a, b = derive_mirror_digests(
        pa.Table.from_pylist(real, SPECTRA_SCHEMA), np.random.default_rng(0), unpaired=0.5
    )
    sources = [title.split()[0] for side in (a, b) for title in side["spectrum_id"].to_pylist()]
    assert sorted(map(int, sources)) == list(range(120))
    assert len(true_pairs(a["label"].to_pylist(), b["label"].to_pylist(), TRYPSIN_LYSARGINASE)) == 30
    with pytest.raises(UserError, match="two labelled spectra"):
        derive_mirror_digests(pa.Table.from_pylist(real[:60], SPECTRA_SCHEMA), np.random.default_rng(0))


def simulated(count, **keywords):
    rng = np.random.default_rng(0)
    (sides,) = simulate_mirror_digests(random_proteins(400, rng), count, SearchOptions(), rng, **keywords)
    return sides


def test_decoys_are_as_strong_as_unrelated_targets():
    pairs, candidates = FINDER.score(
        *(signatures(*side.to_pylist()) for side in simulated(2000, unpaired=1.0))
    )
    assert 0.4 < np.mean(pairs.sort_by("p_value")["decoy"][:300]) < 0.6
    assert len(pairs) == candidates and np.mean(pairs["p_value"].to_numpy() <= 0.05) < 0.05


def test_the_index_keeps_the_true_pairs_and_few_others():
    sides = simulated(1000, isotope_error_rate=0.1)
    a, b = (signatures(*side.to_pylist()) for side in sides)
    truth = true_pairs(*(side["label"].to_pylist() for side in sides), TRYPSIN_LYSARGINASE)
    arrays = (signature_arrays(side.sort_by("mass")) for side in (a, b))
    blocks = list(shortlists(*arrays, FINDER.offsets, FINDER.rules, FINDER.weights.shortlist))
    assert sum(len(each.a_row) for each in blocks) < len(truth) + 0.05 * sum(
        each.candidates for each in blocks
    )
    pairs = MirrorFinder(TRYPSIN_LYSARGINASE, SearchOptions()).score(a, b)[0].to_pylist()
    found = {(pair["a_index"], pair["b_index"], pair["type"]) for pair in pairs if not pair["decoy"]}
    assert len(found & truth) > 0.93 * len(truth)


def test_a_pair_scores_the_same_in_any_batch_and_tile():
    finder = MirrorFinder(TRYPSIN_LYSARGINASE, SearchOptions())

    def scored(size):
        tiles = [[pa.table(finder.signatures(rows)) for rows in side.to_batches(size)] for side in sides]
        return sorted(repr(row) for a, b in product(*tiles) for row in finder.score(a, b)[0].to_pylist())

    sides = simulated(400, isotope_error_rate=0.1)
    assert len(scored(1000)) > 100 and scored(1000) == scored(37)


def test_the_y1_ion_tells_the_flank():
    (a,), b = signatures(ideal(CORE + "K", "y")).to_pylist(), signatures(ideal("K" + CORE, "b"))
    assert a["fragments"].count(pytest.approx(FLANK_IONS[0], abs=1e-3)) == 1

    def p_value(y1):
        fragments = [y1 if mass < LIGHTEST_FRAGMENT else mass for mass in a["fragments"]]
        pairs, _ = FINDER.score(pa.Table.from_pylist([a | {"fragments": fragments}], SIGNATURE_SCHEMA), b)
        return min(pairs["p_value"].to_pylist())

    assert p_value(FLANK_IONS[0]) < p_value(FLANK_IONS[1]) / 1.5

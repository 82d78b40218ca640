import numpy as np
import pyarrow as pa
from hypothesis import example, given, settings
from hypothesis import strategies as st

from denovo_spark.chemistry.tolerance import parse_tolerance
from denovo_spark.mirror.finder import SIGNATURE_SCHEMA, MirrorFinder
from denovo_spark.mirror.types import TRYPSIN_LYSARGINASE
from denovo_spark.pipeline.mirror import find_pairs, penalise_conflicting_flanks, score_candidates
from denovo_spark.pipeline.mirror_groups import (
    alone_and_in_groups,
    choose_psms,
    with_confirmation,
    with_groups,
)
from denovo_spark.pipeline.tables import write_table
from denovo_spark.search.options import SearchOptions
from denovo_spark.spectra.schema import SPECTRA_SCHEMA

K, R, ISOTOPE, CH2 = 128.09496301, 156.10111102, 1.0033548378, 14.01565
PAIR_COLUMNS = "a_file string, a_index long, b_file string, b_index long, type string, score double"
DIFFERENCES = {"A1": 0, "A2": 0, "B": R - K, "C": K - R, "D": K, "E": R, "F": -K, "G": -R}


def random_side(name, rng, centres):
    """Masses crowd around a few that fit each other, and so around the edges of tolerances and of bins."""
    count = 90
    shifts = rng.choice([0, K, R], count) + rng.integers(0, 3, count) * ISOTOPE + rng.choice([0, CH2], count)
    masses = (rng.choice(centres, count) + shifts) * (1 + rng.normal(0, 20e-6, count))
    times = [None if time > 900 else time for time in rng.uniform(0, 1000, count)]
    return [
        {"file": name, "index": row, "mass": masses[row], "retention_time": times[row], "fraction": row % 4}
        for row in range(count)
    ]


def brute_force(a_rows, b_rows, tolerance, isotopes, time_window, fraction_window):
    for a in a_rows:
        for b in b_rows:
            times = (a["retention_time"], b["retention_time"])
            if time_window is not None and None not in times and abs(times[0] - times[1]) > time_window:
                continue
            if fraction_window is not None and abs(a["fraction"] - b["fraction"]) > fraction_window:
                continue
            reach = tolerance.at(a["mass"]) + tolerance.at(b["mass"])
            yield from (
                (a["index"], b["index"], name, decoy, offset)
                for offset in {i - j for i in isotopes for j in isotopes}
                for name, difference in DIFFERENCES.items()
                for decoy in (False, True)
                if abs(a["mass"] - b["mass"] - difference - offset * ISOTOPE + decoy * CH2) <= reach
            )


@settings(max_examples=4)
@given(
    seed=st.integers(0, 1000),
    tolerance=st.sampled_from(["20ppm", "5ppm", "0.6Da", "10ppm,0.02Da"]),
    isotopes=st.sampled_from([(0,), (0, 1, 2), (-1, 0, 1)]),
    windows=st.sampled_from([(None, None), (300.0, None), (300.0, 1)]),
    tile_rows=st.sampled_from([12, 1000]),
)
@example(seed=1, tolerance="20ppm", isotopes=(0, 1, 2), windows=(300.0, 1), tile_rows=7)
def test_candidates_equal_brute_force(spark, seed, tolerance, isotopes, windows, tile_rows):
    rng = np.random.default_rng(seed)
    centres = [1024.0, rng.uniform(600, 7000)]
    sides = random_side("a", rng, centres), random_side("b", rng, centres)
    options = SearchOptions(precursor_tolerance=tolerance, isotope_errors=isotopes)
    finder = MirrorFinder(
        TRYPSIN_LYSARGINASE, options, time_window=windows[0], fraction_window=windows[1], weakest_p_value=1.0
    )
    a, b = (spark.createDataFrame(pa.Table.from_pylist(side, SIGNATURE_SCHEMA)) for side in sides)
    scored = score_candidates(a, b, finder, tile_rows=tile_rows)
    found = scored.select("a_index", "b_index", "type", "decoy", "isotope_offset").collect()
    expected = sorted(brute_force(*sides, parse_tolerance(tolerance), isotopes, *windows))
    assert expected and sorted(map(tuple, found)) == expected


def test_a_digest_without_spectra_has_no_pairs(spark, tmp_path):
    def store(name, table):
        return write_table(table, str(tmp_path / name)).frame

    nothing = spark.createDataFrame(SPECTRA_SCHEMA.empty_table())
    assert not find_pairs(
        nothing, nothing, MirrorFinder(TRYPSIN_LYSARGINASE, SearchOptions()), 0.02, store
    ).count()


def test_a_pair_that_contradicts_a_better_ones_flank_is_discounted(spark):
    rows = [("a", 0, "b", 0, "A1", 9.0), ("a", 0, "b", 1, "C", 4.0), ("a", 0, "b", 2, "B", 6.0)]
    pairs = penalise_conflicting_flanks(spark.createDataFrame(rows, PAIR_COLUMNS))
    assert sorted(pairs.select("b_index", "score").collect()) == [(0, 9.0), (1, 4.0), (2, 3.0)]


def test_each_spectrum_is_sequenced_alone_and_with_its_best_partner(spark):
    rows = [
        ("a", 0, "b", 0, "B", 9.0),
        ("a", 0, "b", 1, "D", 5.0),
        ("a", 1, "b", 1, "G", 7.0),
        ("a", 2, "b", 0, "B", 2.0),
    ]
    pairs = with_groups(spark.createDataFrame(rows, PAIR_COLUMNS))
    spectra = spark.createDataFrame(
        [(file, index) for file in "ab" for index in range(3)], "file string, index long"
    )
    members = alone_and_in_groups(spectra, pairs).collect()
    groups = {}
    for row in sorted(members, key=lambda row: row[:2]):
        groups.setdefault(row.group, []).append((f"{row.file}{row['index']}", row.n_flank, row.c_flank))
    assert groups.pop(None) == [(f"{file}{index}", None, None) for file in "ab" for index in range(3)]
    assert sorted(groups.values()) == [
        [("a0", None, "R"), ("b0", "K", None)],
        [("a1", None, None), ("b1", "R", None)],
        [("a2", None, "R"), ("b0", "K", None)],
    ]


def test_one_reading_of_each_spectrum_is_kept(spark):
    readings = {
        "best of two pairs": [
            (None, 1, "AA", 0.3),
            ("g", 1, "CC", 0.5),
            ("h", 1, "DD", 0.8),
            ("h", 2, "EE", 0.1),
        ],
        "contradicted": [(None, 1, "AA", 0.9), (None, 2, "FF", 0.1), ("g", 1, "CC", 0.01)],
        "confirmed": [(None, 1, "AA", 0.9), ("g", 1, "AA", 0.01)],
        "only in a pair": [(None, 1, None, None), ("g", 1, "CC", 0.2)],
        "fell back": [(None, 1, "AA", 0.4), (None, 1, "AA", 0.4)],
        "skipped": [(None, 1, None, None)],
    }
    rows = [(file, 0, *reading, reading[-1]) for file, of_file in readings.items() for reading in of_file]
    schema = (
        "file string, index long, group string, rank int, peptide string, probability double, score double"
    )
    kept = choose_psms(spark.createDataFrame(rows, schema)).orderBy("file", "rank").collect()
    assert [(row.file, row.group, row.peptide) for row in kept] == [
        ("best of two pairs", "h", "DD"),
        ("best of two pairs", "h", "EE"),
        ("confirmed", "g", "AA"),
        ("contradicted", None, "AA"),
        ("contradicted", None, "FF"),
        ("fell back", None, "AA"),
        ("only in a pair", "g", "CC"),
        ("skipped", None, None),
    ]


def test_a_pair_is_confirmed_if_its_peptides_are_one_core_with_the_flanks_of_its_type(spark):
    cases = [
        ("B", "PEPTR", "KPEPT", True),
        ("C", "PEPTR", "KPEPT", False),
        ("D", "PEPTK", "PEPT", True),
        ("G", "PEPT", "RPEPT", True),
        ("A1", "PEPTK", "KEPPT", False),
        ("A1", "M[+15.994915]AMK", "KMAM[+15.994915]", False),
        ("A1", None, None, False),
    ]
    pairs = [("a", at, "b", at, kind) for at, (kind, *_) in enumerate(cases)]
    psms = [
        (side, at, 1, case[place]) for at, case in enumerate(cases) for place, side in ((1, "a"), (2, "b"))
    ]
    found = with_confirmation(
        spark.createDataFrame(pairs, "a_file string, a_index long, b_file string, b_index long, type string"),
        spark.createDataFrame(
            [*psms, ("b", 4, 2, "KPEPT")], "file string, index long, rank int, peptide string"
        ),
    )
    assert [row.confirmed for row in found.orderBy("a_index").collect()] == [case[3] for case in cases]

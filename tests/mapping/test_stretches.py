import numpy as np
import pytest

from denovo_spark.chemistry.masses import ISOTOPE_SPACING, WATER
from denovo_spark.chemistry.peptide import parse_proforma
from denovo_spark.mapping.database import build_database
from denovo_spark.mapping.forms import Forms
from denovo_spark.mapping.novel import Background, NoveltyTest
from denovo_spark.mapping.reads import Read
from denovo_spark.mapping.stretches import StretchSearch
from denovo_spark.mapping.tag_arrays import DECOY, ENZYME_FIRST, ENZYME_LAST
from denovo_spark.search.options import SearchOptions
from denovo_spark.simulation.peptides import random_proteins

PROTEINS = [
    "MAAKLVNELTEFAKTMCSDGHYWEPKSGFDTEEQWHRAAG",
    *random_proteins(60, np.random.default_rng(5), length=300),
]
OPTIONS = SearchOptions()


def database_of(proteins, first=0):
    return build_database([str(number) for number in range(len(proteins))], proteins, first)


def read(text, truth=None, isotope=0, probability=0.95):
    return Read(
        parse_proforma(text),
        parse_proforma(truth or text).mass - WATER + isotope * ISOTOPE_SPACING,
        probability,
    )


def best(given, options=OPTIONS, proteins=PROTEINS):
    return StretchSearch(10_000, 6, 3, "reverse").run([given], options, database_of(proteins))[0]


@pytest.mark.parametrize(
    ("given", "sequence"),
    [
        (read("VLNELTEFAK"), "LVNELTEFAK"),
        (read("LVDELTEFAK", "LVNELTEFAK", isotope=1), "LVNELTEFAK"),
        (read("X[+212.15248]NELTEFAK"), "LVNELTEFAK"),
        (read("NVELTEFAK", "VNELTEFAK"), "VNELTEFAK"),
        (read("M[+15.9949]TC[+57.0215]SDGHYWEKP"), "TMCSDGHYWEPK"),
    ],
)
def test_a_misread_peptide_finds_its_stretch(given, sequence):
    found = best(given)[0]
    assert (found.sequence, found.protein, found.first) == (sequence, 0, PROTEINS[0].index(sequence) + 1)


@pytest.mark.parametrize(
    ("text", "enzyme", "sequence"),
    [
        ("VLENTLFEAK", "trypsin", "LVNELTEFAK"),
        ("EWYHGDSPK", "none", "SDGHYWEPK"),
        ("PKSDGHYWE", "none", "SDGHYWEPK"),
    ],
)
def test_an_unsure_peptide_needs_no_tag_with_a_right_flank(text, enzyme, sequence):
    options = SearchOptions(enzyme=enzyme)
    assert sequence in [each.sequence for each in best(read(text, probability=0.1), options)]
    assert sequence not in [each.sequence for each in best(read(text), options)]


def test_an_absurd_mass_or_a_wide_tolerance_does_no_harm():
    assert best(read("X[+9000000000]LTK", probability=0.1)) == []
    wide = SearchOptions(precursor_tolerance="3Da")
    assert best(read("VLENTLFEAK", isotope=-2, probability=0.1), wide)[0].sequence == "LVNELTEFAK"


def test_termini_are_noted_and_terminal_labels_count():
    assert best(read("VLNELTEFAK"))[0].key & 7 == ENZYME_FIRST | ENZYME_LAST
    assert best(read("NVELTEFAK"))[0].key & 7 == ENZYME_LAST
    tagged = read("[+229.162932]-VLNELTEFAK[+229.162932]")
    options = SearchOptions(fixed_modifications=("TMT6plex",), variable_modifications=())
    assert best(tagged, options)[0].sequence == "LVNELTEFAK"
    assert "LVNELTEFAK" not in [each.sequence for each in best(tagged)]


@pytest.mark.parametrize("enzyme", ["trypsin", "none"])
def test_targets_and_decoys_are_searched_alike_in_any_division(enzyme):
    options = SearchOptions(enzyme=enzyme)
    reads = [
        read(each[start : start + 8].replace("I", "L").replace("C", "A"), probability=probability)
        for each in PROTEINS[1:]
        for start, probability in ((9, 0.95), (90, 0.1))
    ]
    search = StretchSearch(10_000, 6, 200, "reverse")
    whole = search.run(reads, options, database_of(PROTEINS))
    mirrored = search.run(reads, options, database_of([each[::-1] for each in PROTEINS]))
    assert [{each.key ^ DECOY for each in own} for own in whole] == [
        {each.key for each in own} for own in mirrored
    ]
    assert sum(each.key & DECOY for own in whole for each in own) > 10
    search = StretchSearch(10_000, 6, 2, "reverse", margin=9)
    halves = [
        search.run(reads, options, database_of(PROTEINS[start : start + 31], start)) for start in (0, 31)
    ]
    assert [search.best_of(a + b) for a, b in zip(*halves, strict=True)] == list(map(search.best_of, whole))


def test_forms_are_those_of_the_mass_and_the_alphabet_spells_them():
    fixed, variable = ["Carbamidomethyl@C"], ["Phospho@ST", "Acetyl@N-term", "Trioxidation@C"]
    forms = Forms(fixed, variable)
    for text, count in (("[+42.010565]-S[+79.966331]TC[+57.021464]K", 2), ("STC[+47.984744]K", 1)):
        mass = parse_proforma(text).mass - WATER - forms.plain_mass("STCK")
        found = list(forms.adding("STCK", mass - 0.01, mass + 0.01))
        assert text in map(str, found) and len(found) == count
        assert all(
            map(
                SearchOptions(fixed_modifications=fixed, variable_modifications=variable).alphabet().encode,
                found,
            )
        )


def judge(given):
    stretches = StretchSearch(10_000, 6, 6, open_shift=250.0).run([given], OPTIONS, database_of(PROTEINS))[0]
    return NoveltyTest(OPTIONS, Background(18_000, {}, 0)).judge(given, stretches)


def test_a_substitution_is_named_and_an_error_beside_it_mended():
    judged = judge(read("VLNELTVFAK", probability=0.6))
    assert (str(judged.peptide), judged.substitutions, judged.name) == ("LVNELTVFAK", ["7:E>V"], "Glu->Val")
    assert judged.mass_shift == pytest.approx(-29.9742, abs=1e-4) and judged.nearest.first == 5


@pytest.mark.parametrize(
    ("given", "substitution"), [("SGFDTEEQSHR", "9:W>S"), ("TMC[+57.021464]SDGHYWEK", "11:P>K")]
)
def test_a_substitution_comes_before_a_change_of_length(given, substitution):
    assert judge(read(given)).substitutions == [substitution]


def test_a_sequencing_error_is_not_novel_but_an_unrelated_peptide_is():
    assert judge(read("LVNELETFAK")).probability < 0.05
    assert judge(read("LVGGELTEFAK")).probability < 0.05
    assert judge(read("WHYQDWPHFYK"))[1:3] == (0.95, None)


@pytest.mark.parametrize(
    ("given", "peptide", "name"),
    [
        (read("EGFDTEEQWHR"), "[+42.010565]-SGFDTEEQWHR", "Acetyl"),
        (read("SGFDHGEEQWHR", "SGFDT[+79.966331]EEQWHR"), "SGFDT[+79.966331]EEQWHR", "Phospho"),
    ],
)
def test_an_undeclared_modification_is_named(given, peptide, name):
    judged = judge(given)
    assert (str(judged.peptide), judged.name) == (peptide, name)

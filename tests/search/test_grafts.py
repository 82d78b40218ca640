import numpy as np

from denovo_spark.chemistry.alphabet import Alphabet
from denovo_spark.search.grafts import graft, join_candidates
from denovo_spark.search.types import MISSING_SITE, Candidates, Hypotheses
from denovo_spark.spectra.batch import offsets_of

ALPHABET = Alphabet()


def candidates(*groups):
    peptides = [peptide for group in groups for peptide in group]
    token = np.array([ALPHABET.plain_token(letter) for letter in "".join(peptides)])
    counts = np.array([len(group) for group in groups])
    return Candidates(
        offsets_of(counts),
        np.repeat(np.arange(len(groups)), counts),
        np.zeros(len(peptides)),
        offsets_of(np.array([len(peptide) for peptide in peptides])),
        token,
        ALPHABET.arrays.mass[token],
        np.full(len(token), MISSING_SITE),
    )


def spell(found):
    letters = "".join(ALPHABET.tokens[token].letter for token in found.token)
    offsets = found.residue_offsets
    peptides = [letters[start:end] for start, end in zip(offsets, offsets[1:], strict=False)]
    return [
        peptides[start:end] for start, end in zip(found.group_offsets, found.group_offsets[1:], strict=False)
    ]


def grafts(groups, limits, reach=0.01):
    old = candidates(*groups)
    mass = np.add.reduceat(old.mass, old.residue_offsets[:-1])[old.group_offsets[:-1]]
    each = np.arange(len(groups))
    hypotheses = Hypotheses(each, np.arange(len(groups) + 1), mass, mass - reach, mass + reach, 0.0 * mass)
    return graft(hypotheses, old, np.arange(len(old.score)), np.array(limits), 0.05)


def test_each_stretch_of_a_rival_is_tried_on_the_best_peptide():
    assert spell(grafts([["ALPEGGK", "LAPENK"]], [5])) == [["LAPEGGK", "ALPENK"]]


def test_grafts_are_new_and_within_each_group_s_limit():
    known = ["ALPEGGK", "LAPENK", "ALPENK", "ALEPNK"]
    assert spell(grafts([known, known, known], [5, 0, 1])) == [["LAPEGGK", "ALEPGGK"], [], ["LAPEGGK"]]


def test_a_graft_must_fit_the_precursor():
    # K and Q differ by 0.036 Da, which the rival makes up and its halves do not.
    assert spell(grafts([["KPEPQR", "QPEPKR"]], [5])) == [[]]
    assert spell(grafts([["KPEPQR", "QPEPKR"]], [5], reach=0.05)) == [["QPEPQR", "KPEPKR"]]


def test_joined_lists_stay_in_their_groups():
    joined, origin = join_candidates(candidates(["AK", "KA"], ["GR"]), candidates(["GGK"], ["RG"]))
    assert spell(joined) == [["AK", "KA", "GGK"], ["GR", "RG"]] and list(origin) == [0, 1, 3, 2, 4]

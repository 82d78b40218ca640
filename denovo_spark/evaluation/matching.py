"""When a peptide, or one of its residues, counts as right."""

from collections.abc import Iterator
from typing import NamedTuple

from denovo_spark.chemistry.peptide import GAP_LETTER, Peptide


class Rule(NamedTuple):
    """Two residues match if they weigh the same, and so does all that is before them, or all after them."""

    name: str
    residue_tolerance: float
    position_tolerance: float
    same_letter: bool


# I = L and nothing else: K is not Q, and deamidated N is not D.
STRICT = Rule("strict", 0.01, 0.02, same_letter=True)
CASANOVO = Rule("casanovo", 0.1, 0.5, same_letter=False)
RULES = (STRICT, CASANOVO)


class Match(NamedTuple):
    peptide: bool
    residues: int


_Residues = list[tuple[str, float]]


def match_peptides(predicted: Peptide | None, label: Peptide, rule: Rule = STRICT) -> Match:
    """Whether the whole peptide is right, and how many of its residues are. No answer is wrong."""
    if predicted is None:
        return Match(False, 0)
    ours, theirs = _residues(predicted), _residues(label)
    matched = set(_matches_from_start(ours, theirs, rule))
    if len(matched) == len(ours) == len(theirs):
        return Match(True, len(matched))
    matched.update(_matches_from_end(ours, theirs, rule))
    # One residue may meet a different partner from each end; it counts once.
    return Match(False, min(len({mine for mine, _ in matched}), len({other for _, other in matched})))


def right_residues(predicted: Peptide, label: Peptide, rule: Rule = STRICT) -> list[bool]:
    ours, theirs = _residues(predicted), _residues(label)
    matched = dict([*_matches_from_start(ours, theirs, rule), *_matches_from_end(ours, theirs, rule)])
    return [position in matched for position in range(len(ours))]


def _matches_from_end(ours: _Residues, theirs: _Residues, rule: Rule) -> Iterator[tuple[int, int]]:
    for mine, other in _matches_from_start(ours[::-1], theirs[::-1], rule):
        yield len(ours) - 1 - mine, len(theirs) - 1 - other


def _residues(peptide: Peptide) -> _Residues:
    return list(zip(peptide.sequence.replace("I", "L"), peptide.residue_masses, strict=True))


def _matches_from_start(ours: _Residues, theirs: _Residues, rule: Rule) -> Iterator[tuple[int, int]]:
    mine = other = 0
    lead = 0.0
    while mine < len(ours) and other < len(theirs):
        (letter, mass), (their_letter, their_mass) = ours[mine], theirs[other]
        lead_after = lead + mass - their_mass
        if abs(lead_after) < rule.position_tolerance:
            alike = letter != GAP_LETTER and (letter == their_letter or not rule.same_letter)
            if alike and abs(mass - their_mass) < rule.residue_tolerance:
                yield mine, other
            mine, other, lead = mine + 1, other + 1, lead_after
        elif lead_after < 0:
            mine, lead = mine + 1, lead + mass
        else:
            other, lead = other + 1, lead - their_mass

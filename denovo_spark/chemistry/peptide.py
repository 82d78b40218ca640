"""A modified peptide, to and from ProForma."""

import re
from dataclasses import dataclass

from denovo_spark.chemistry.masses import RESIDUE_MASS, WATER
from denovo_spark.chemistry.modifications import MASS_SHIFT, modification_by_name
from denovo_spark.errors import UserError

GAP_LETTER = "X"

_TAGS = r"(?:\[[^\[\]]*\])"
_RESIDUE = re.compile(rf"([A-Za-z])({_TAGS}*)")
_PROFORMA = re.compile(rf"(?:({_TAGS}+)-)?((?:[A-Za-z]{_TAGS}*)+)(?:-({_TAGS}+))?(?:/[+-]?\d+)?")


@dataclass(frozen=True)
class Peptide:
    """Letters with one mass shift each. A gap is the letter X, and its shift is its whole mass."""

    sequence: str
    shifts: tuple[float, ...]
    n_shift: float = 0.0
    c_shift: float = 0.0

    @property
    def residue_masses(self) -> list[float]:
        """One mass a residue; terminal modifications are counted in the first and the last."""
        masses = [
            RESIDUE_MASS.get(letter, 0.0) + shift
            for letter, shift in zip(self.sequence, self.shifts, strict=True)
        ]
        masses[0] += self.n_shift
        masses[-1] += self.c_shift
        return masses

    @property
    def mass(self) -> float:
        """The neutral monoisotopic mass."""
        return sum(self.residue_masses) + WATER

    def __str__(self) -> str:
        """ProForma with mass shifts, which a reader needs no database to resolve."""
        residues = "".join(a + format_shift(b) for a, b in zip(self.sequence, self.shifts, strict=True))
        n_term = f"{format_shift(self.n_shift)}-" if self.n_shift else ""
        c_term = f"-{format_shift(self.c_shift)}" if self.c_shift else ""
        return n_term + residues + c_term


def format_shift(mass: float) -> str:
    return f"[{mass:+.6f}]" if mass else ""


def parse_proforma(text: str) -> Peptide:
    """Read a linear ProForma peptide whose tags are mass shifts, names or Unimod accessions."""
    match = _PROFORMA.fullmatch(text.strip())
    if not match:
        raise UserError(f"'{text}' is not a linear peptide in ProForma")
    residues = _RESIDUE.findall(match[2])
    sequence = "".join(letter for letter, _ in residues).upper()
    shifts = tuple(_sum_tags(tags, text) for _, tags in residues)
    for letter, shift in zip(sequence, shifts, strict=True):
        if letter not in RESIDUE_MASS and not (letter == GAP_LETTER and shift > 0):
            raise UserError(f"peptide '{text}': the residue {letter} has no single mass")
    return Peptide(sequence, shifts, _sum_tags(match[1], text), _sum_tags(match[3], text))


def _sum_tags(tags: str | None, text: str) -> float:
    return sum(_tag_mass(tag, text) for tag in tags[1:-1].split("][")) if tags else 0.0


def _tag_mass(tag: str, text: str) -> float:
    for synonym in tag.split("|"):
        if synonym.startswith(("+", "-")) and MASS_SHIFT.fullmatch(synonym):
            return float(synonym)
        if known := modification_by_name(synonym):
            return known.mass
    raise UserError(f"peptide '{text}': the modification [{tag}] is not known; write it as a mass shift")

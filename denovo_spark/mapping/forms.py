"""The modified forms that a stretch of a protein may take under a run's modifications."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.masses import RESIDUE_MASS, SEARCHED_LETTERS
from denovo_spark.chemistry.modifications import ModificationRule, parse_modification
from denovo_spark.chemistry.peptide import Peptide

MOST_MODIFICATIONS = 3
# Where a modification sits.
SIDE_CHAIN, FIRST, LAST = 0, 1, 2
# More combinations than this fit almost any mass, so a peptide is then allowed fewer modifications.
_MOST_COMBINATIONS = 300


class FormArrays(NamedTuple):
    """As kernels take them. Letters are ASCII codes."""

    # [site, letter]: a residue with its fixed modification, or 0 if it is not searched; and the fixed
    # shifts of the two termini.
    fixed: np.ndarray
    # For each kind of variable modification, its site and [kind, letter] whether a residue can carry it.
    site: np.ndarray
    carries: np.ndarray
    # The combinations of kinds, by rising mass: what each adds, and [combination, kind] how many it has.
    shift: np.ndarray
    counts: np.ndarray


class Forms:
    """A variable modification stands in place of a fixed one, as in the search's alphabet."""

    def __init__(self, fixed: Sequence[str], variable: Sequence[str]) -> None:
        self._fixed = {(_site(rule), a): rule.mass for rule in _rules(fixed) for a in rule.letters}
        # By site and added mass: the whole shift of each letter that can carry it.
        kinds: dict[tuple[int, float], dict[str, float]] = {}
        for rule in _rules(variable):
            for letter in rule.letters:
                if added := round(rule.mass - self._fixed.get((_site(rule), letter), 0.0), 6):
                    kinds.setdefault((_site(rule), added), {})[letter] = rule.mass
        self._kinds = [(site, shifts) for (site, _), shifts in kinds.items()]
        added_by = [added for _, added in kinds]
        self._combinations = sorted(
            (sum(added_by[kind] for kind in each), each)
            for each in _combinations([site for site, _ in kinds])
        )
        self.arrays = self._as_arrays()
        self._fixed_shift = [self._fixed.get((SIDE_CHAIN, chr(code)), 0.0) for code in range(256)]
        self._residue_mass = self.arrays.fixed[SIDE_CHAIN].tolist()

    def plain_mass(self, sequence: str) -> float:
        """The sum of the residues, with the fixed modifications alone."""
        ends = self._fixed.get((FIRST, sequence[0]), 0.0) + self._fixed.get((LAST, sequence[-1]), 0.0)
        return ends + sum(self.residue_masses(sequence))

    def residue_masses(self, sequence: str) -> list[float]:
        """With the fixed modifications of the side chains."""
        return list(map(self._residue_mass.__getitem__, sequence.encode()))

    def adding(self, sequence: str, low: float, high: float) -> Iterator[Peptide]:
        """The forms whose variable modifications add from `low` to `high`."""
        for shift, kinds in self._combinations:
            if low <= shift <= high:
                choices = [
                    [
                        [(kind, at) for at in chosen]
                        for chosen in itertools.combinations(self._sites(sequence, kind), n)
                    ]
                    for kind, n in Counter(kinds).items()
                ]
                for placed in itertools.product(*choices):
                    shifts = {
                        (self._kinds[kind][0], at): self._kinds[kind][1][sequence[at]]
                        for kind, at in itertools.chain(*placed)
                    }
                    if len(shifts) == len(kinds):
                        yield self.modified(sequence, shifts)

    def modified(self, sequence: str, variable: dict[tuple[int, int], float]) -> Peptide:
        """With the fixed modifications, and these shifts by site and position."""

        def shift(site: int, at: int) -> float:
            return variable.get((site, at), self._fixed.get((site, sequence[at]), 0.0))

        shifts = list(map(self._fixed_shift.__getitem__, sequence.encode()))
        for (site, at), mass in variable.items():
            shifts[at] = mass if site == SIDE_CHAIN else shifts[at]
        return Peptide(sequence, tuple(shifts), shift(FIRST, 0), shift(LAST, len(sequence) - 1))

    def _sites(self, sequence: str, kind: int) -> list[int]:
        site, shifts = self._kinds[kind]
        places = (range(len(sequence)), [0], [len(sequence) - 1])[site]
        return [at for at in places if sequence[at] in shifts]

    def _as_arrays(self) -> FormArrays:
        fixed, carries = np.zeros((3, 256)), np.zeros((len(self._kinds), 256), np.bool_)
        for letter in SEARCHED_LETTERS:
            fixed[SIDE_CHAIN, ord(letter)] = RESIDUE_MASS[letter]
        for (site, letter), shift in self._fixed.items():
            fixed[site, ord(letter)] += shift * (letter in SEARCHED_LETTERS)
        for kind, (_, shifts) in enumerate(self._kinds):
            carries[kind, list(map(ord, shifts))] = True
        counts = [[each.count(kind) for kind in range(len(self._kinds))] for _, each in self._combinations]
        return FormArrays(
            fixed,
            np.array([site for site, _ in self._kinds], np.int64),
            carries,
            np.array([shift for shift, _ in self._combinations], np.float64),
            np.array(counts, np.int64),
        )


def _rules(texts: Sequence[str]) -> list[ModificationRule]:
    return [rule for text in texts for rule in parse_modification(text)]


def _site(rule: ModificationRule) -> int:
    return FIRST if rule.n_terminal else LAST if rule.c_terminal else SIDE_CHAIN


def _combinations(sites: Sequence[int]) -> list[tuple[int, ...]]:
    found: list[tuple[int, ...]] = [()]
    for count in range(1, MOST_MODIFICATIONS + 1):
        more = [
            kinds
            for kinds in itertools.combinations_with_replacement(range(len(sites)), count)
            if all(sum(sites[kind] == end for kind in kinds) <= 1 for end in (FIRST, LAST))
        ]
        if count > 1 and len(found) + len(more) > _MOST_COMBINATIONS:
            break
        found += more
    return found

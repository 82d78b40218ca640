"""Given peptides as candidates of a scorer, so that it can rank them as it does its own."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.masses import RESIDUE_MASS, WATER
from denovo_spark.chemistry.peptide import Peptide
from denovo_spark.graph.engine import Engine, Searched
from denovo_spark.graph.hypotheses import keep_hypotheses
from denovo_spark.graph.nodes import missing_grid, plain_scores
from denovo_spark.graph.priors import with_priors
from denovo_spark.graph.types import MISSING_NODE, Candidates, Nodes, Problem, ScoredNodes
from denovo_spark.mapping.forms import Forms
from denovo_spark.mapping.leads import Lead
from denovo_spark.mapping.stretches import Stretch
from denovo_spark.spectra.batch import offsets_of
from denovo_spark.spectra.peaks import NO_PEAK

# A stretch with more ways to place its modifications is tried in the first so many.
_MOST_FORMS = 24
_SAME_SHIFT = 0.006
_DEAMIDATED = {"N": "D", "Q": "E"}
_DEAMIDATION = round(RESIDUE_MASS["D"] - RESIDUE_MASS["N"], 6)

# A hypothesis, and the least and the most that its residues may weigh.
_Window = tuple[int, float, float]


class Given(NamedTuple):
    """A peptide for one spectrum. One without a stretch is a de novo peptide that no protein has."""

    peptide: Peptide
    stretch: Stretch | None
    spectrum: int
    hypothesis: int
    tokens: list[int]
    is_read: bool = False
    # Whether its tokens have D or E for a deamidated residue.
    is_deamidated: bool = False


def given_peptides(engine: Engine, forms: Forms, problem: Problem, leads: Sequence[Lead]) -> list[Given]:
    """The forms of the stretches that fit each precursor, after the de novo peptide if that fits too."""
    hypotheses, encode, given = problem.hypotheses, engine.alphabet.encode, list[Given]()
    offsets = np.searchsorted(hypotheses.group, np.arange(len(leads) + 1)).tolist()
    windows = list(zip(itertools.count(), hypotheses.low.tolist(), hypotheses.high.tolist()))
    for spectrum, (_, read, stretches) in enumerate(leads):
        own = windows[offsets[spectrum] : offsets[spectrum + 1]]
        found = [
            Given(peptide, stretch, spectrum, hypothesis, tokens, _is_same(peptide, read.peptide))
            for stretch in stretches
            for peptide, hypothesis in _fitting(forms, stretch.sequence, own)
            if (tokens := encode(peptide))
        ]
        if not any(each.is_read for each in found) and (tokens := encode(read.peptide)):
            mass = read.peptide.mass - WATER
            found += [
                _as_deamidated(Given(read.peptide, None, spectrum, hypothesis, tokens, True), stretches)
                for hypothesis, low, high in own
                if low <= mass <= high
            ][:1]
        if any(each.stretch for each in found):
            given += sorted(found, key=lambda each: not each.is_read)
    return given


def as_candidates(engine: Engine, problem: Problem, given: Sequence[Given]) -> Searched:
    problem, hypothesis = _with_hypotheses(engine, problem, np.array([each.hypothesis for each in given]))
    token = np.fromiter(itertools.chain.from_iterable(each.tokens for each in given), np.int64)
    groups = len(problem.members.group_offsets) - 1
    candidates = Candidates(
        offsets_of(np.bincount([each.spectrum for each in given], minlength=groups)),
        hypothesis,
        np.zeros(len(given)),
        offsets_of(np.array([len(each.tokens) for each in given])),
        token,
        problem.tokens.mass[token],
        np.full(len(token), MISSING_NODE),
    )
    return Searched(problem, _empty_graphs(engine, problem), candidates)


def _fitting(forms: Forms, sequence: str, windows: Sequence[_Window]) -> Iterator[tuple[Peptide, int]]:
    plain = forms.plain_mass(sequence)
    for hypothesis, low, high in windows:
        for peptide in itertools.islice(forms.adding(sequence, low - plain, high - plain), _MOST_FORMS):
            yield peptide, hypothesis


def _as_deamidated(read: Given, stretches: Sequence[Stretch]) -> Given:
    """A deamidated N or Q is exactly D or E, so a de novo peptide with one is still the protein's."""
    sequence, shifts = read.peptide.sequence, read.peptide.shifts
    for stretch in stretches:
        if len(stretch.sequence) == len(sequence):
            differing = [at for at, letter in enumerate(stretch.sequence) if letter != sequence[at]]
            at = differing[0] if len(differing) == 1 else None
            if at is not None and _DEAMIDATED.get(stretch.sequence[at]) == sequence[at] and not shifts[at]:
                shifts = (*shifts[:at], _DEAMIDATION, *shifts[at + 1 :])
                peptide = replace(read.peptide, sequence=stretch.sequence, shifts=shifts)
                return read._replace(peptide=peptide, stretch=stretch, is_deamidated=True)
    return read


def _is_same(one: Peptide, other: Peptide) -> bool:
    """Another tool may write a modification with fewer decimals."""
    if one.sequence != other.sequence:
        return False
    return one == other or np.allclose(one.residue_masses, other.residue_masses, 0, _SAME_SHIFT)


def _with_hypotheses(engine: Engine, problem: Problem, wanted: np.ndarray) -> tuple[Problem, np.ndarray]:
    """The problem with those hypotheses alone, and their new numbers."""
    hypotheses, screened = problem.hypotheses, engine.scorer.screen(problem)
    # One that the search would not have tried is at best as likely as the least likely that it would.
    lowest = np.full(hypotheses.group[-1] + 1, np.log(0.01))
    np.minimum.at(lowest, hypotheses.group, np.where(screened > -np.inf, screened, 0.0))
    prior = np.full(len(screened), -np.inf)
    prior[wanted] = np.maximum(screened, lowest[hypotheses.group])[wanted]
    # The old numbers travel in place of `low`.
    old = keep_hypotheses(hypotheses._replace(low=np.arange(len(prior))), problem.views, prior)[0].low
    kept, views = keep_hypotheses(hypotheses, problem.views, prior)
    new = np.zeros(len(prior), np.int64)
    new[old] = np.arange(len(old))
    return problem._replace(hypotheses=kept, views=views), new[wanted]


def _empty_graphs(engine: Engine, problem: Problem) -> ScoredNodes:
    """Graphs of two end nodes. The nodes between serve to find peptides, and cost more than all the rest."""
    mass, tokens = problem.hypotheses.mass, len(engine.alphabet)
    ends, grid = np.column_stack((np.zeros(len(mass)), mass)).ravel(), missing_grid(problem.hypotheses)[0]
    ones = np.ones(len(ends))
    nodes = Nodes(2 * np.arange(len(mass) + 1), ends, ones, np.full((len(ends), 2), NO_PEAK), ones)
    scores, missing = (plain_scores(np.zeros(count), tokens) for count in (len(ends), grid[-1]))
    return with_priors(problem, ScoredNodes(nodes, scores, grid, missing), engine.scorer.rules)

"""Groups of spectra in, ranked peptides out: the stages that every scorer shares."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.alphabet import Alphabet
from denovo_spark.chemistry.enzymes import parse_enzyme
from denovo_spark.chemistry.ions import ion_arrays, primary_ions
from denovo_spark.chemistry.tolerance import parse_tolerance
from denovo_spark.graph.candidates import find_candidates
from denovo_spark.graph.combinations import make_combinations
from denovo_spark.graph.diagnostics import Diagnostics
from denovo_spark.graph.hypotheses import keep_hypotheses, make_hypotheses
from denovo_spark.graph.options import SearchOptions
from denovo_spark.graph.priors import run_priors, with_precursor_errors, with_priors
from denovo_spark.graph.types import (
    NO_TOKEN,
    Candidates,
    Members,
    Problem,
    Ranking,
    Refiner,
    ScoredNodes,
    Scorer,
)
from denovo_spark.models.store import Model
from denovo_spark.spectra.batch import SpectrumBatch
from denovo_spark.spectra.peaks import prepare_peaks

_CANDIDATES_PER_STEP = 4608
_USUAL_MASS = 1400.0


class Searched(NamedTuple):
    """A batch after the graph search, and before its candidates are ranked."""

    problem: Problem
    scored: ScoredNodes
    candidates: Candidates


class Solution(NamedTuple):
    problem: Problem
    candidates: Candidates
    ranking: Ranking


class Engine:
    """The search under one set of options, for models of one scorer. Each stage takes a whole batch.

    Make one with `scoring.choice.make_engine`.
    """

    def __init__(
        self,
        models: Sequence[Model],
        options: SearchOptions,
        make_scorer: Callable[[Sequence[Model], SearchOptions, Alphabet], Scorer],
    ) -> None:
        self.models, self.options = tuple(models), options
        self.alphabet = options.alphabet()
        self.scorer = make_scorer(self.models, options, self.alphabet)
        self._candidate_count = max(options.candidates or self.scorer.candidate_count, options.top)
        # A step has enough groups to spread the cost of its calls, and few enough to stay in the cache.
        self.groups_per_step = min(max(_CANDIDATES_PER_STEP // self._candidate_count, 32), 256)
        self.combinations = make_combinations(self.alphabet.arrays, self.scorer.rules.longest_combination)
        primaries = [primary_ions(model.ion_types) for model in models]
        self.primary_ions = [ion_arrays(ions) for ions in primaries]
        self._pair_offset = np.array(
            [sum(ion.offset for ion in ions if ion.charge == 1) for ions in primaries]
        )
        override = parse_tolerance(options.fragment_tolerance) if options.fragment_tolerance else None
        tolerances = [override or model.fragment_tolerance for model in models]
        self._ppm = np.array([tolerance.ppm for tolerance in tolerances], np.float64)
        self._da = np.array([tolerance.da for tolerance in tolerances], np.float64)
        self._precursor_tolerance = parse_tolerance(options.precursor_tolerance)
        self._ends: dict[str, np.ndarray] = {}
        self._priors, self._diagnostics = None, Diagnostics(self.alphabet, models)
        if self.scorer.rules.takes_priors:
            self._priors = run_priors(options, self.alphabet, self.scorer.rules)
            self.scorer.rules = with_precursor_errors(self.scorer.rules, options)

    def solve(self, spectra: SpectrumBatch, members: Members) -> Solution | None:
        """None if no group has a candidate. Every spectrum must come with its charges, all positive."""
        searched = self.search_spectra(spectra, members)
        return self.rank(*searched) if searched else None

    def search_spectra(self, spectra: SpectrumBatch, members: Members) -> Searched | None:
        """Run every stage before the ranking. None if no group has a candidate."""
        problem = self.screen(self.prepare(spectra, members))
        if not len(problem.hypotheses.mass):
            return None
        scored = self.score_nodes(problem)
        candidates = self.search(problem, scored)
        return Searched(problem, scored, candidates) if len(candidates.score) else None

    def rank(self, problem: Problem, scored: ScoredNodes, candidates: Candidates) -> Solution:
        """Rank the candidates, together with any new ones that the scorer derives from them."""
        if isinstance(self.scorer, Refiner):
            return Solution(problem, *self.scorer.refine_and_rank(problem, scored, candidates))
        return Solution(problem, candidates, self.scorer.rank(problem, scored, candidates))

    def prepare(self, spectra: SpectrumBatch, members: Members) -> Problem:
        """Prepare the peaks, and list every hypothesis."""
        model, tokens, priors = members.model, self.alphabet.arrays, self._priors
        ppm, da = self._ppm[model], self._da[model]
        if priors:
            spectra, evidence = self._diagnostics.read(spectra, model, ppm, da)
            priors = priors._replace(evidence=evidence)
        peaks = prepare_peaks(spectra, self.scorer.peak_limit, ppm, da)
        hypotheses, views = make_hypotheses(
            spectra,
            peaks,
            members,
            tokens.mass,
            self._pair_offset[model],
            self._precursor_tolerance,
            self.options.isotope_errors,
        )
        return Problem(spectra, peaks, members, hypotheses, views, tokens, priors)

    def screen(self, problem: Problem) -> Problem:
        if not len(problem.hypotheses.mass):
            return problem
        hypotheses, views = keep_hypotheses(problem.hypotheses, problem.views, self.scorer.screen(problem))
        return problem._replace(hypotheses=hypotheses, views=views)

    def score_nodes(self, problem: Problem) -> ScoredNodes:
        """The scorer's nodes, with the priors of each residue added."""
        return with_priors(problem, self.scorer.score_nodes(problem), self.scorer.rules)

    def search(self, problem: Problem, scored: ScoredNodes) -> Candidates:
        options, rules, hypotheses = self.options, self.scorer.rules, problem.hypotheses
        counts = np.full(len(problem.members.group_offsets) - 1, float(self._candidate_count))
        if options.candidates is None:
            groups, likeliest = np.unique(hypotheses.group, return_index=True)
            counts[groups] *= np.clip(hypotheses.mass[likeliest] / _USUAL_MASS, 0.7, 2.0) ** rules.list_growth
        counts = np.maximum(counts.round(), options.top)
        return find_candidates(problem, scored, self.combinations, rules, counts, options.max_gaps)

    def members(
        self,
        group_offsets: np.ndarray,
        model: np.ndarray | None = None,
        enzymes: Sequence[str | None] | None = None,
        n_flanks: Sequence[str | None] | None = None,
        c_flanks: Sequence[str | None] | None = None,
    ) -> Members:
        """Describe the spectra of a batch. By default: the first model, the run's enzyme, no flanks."""
        nothing = [None] * int(group_offsets[-1])
        ends = np.array([self.favoured_ends(name or self.options.enzyme) for name in enzymes or nothing])
        return Members(
            group_offsets,
            np.zeros(len(nothing), np.int64) if model is None else model,
            self._flank_tokens(n_flanks or nothing),
            self._flank_tokens(c_flanks or nothing),
            np.ascontiguousarray(ends[:, 0]),
            np.ascontiguousarray(ends[:, 1]),
        )

    def _flank_tokens(self, letters: Sequence[str | None]) -> np.ndarray:
        return np.array([self.alphabet.plain_token(letter) if letter else NO_TOKEN for letter in letters])

    def favoured_ends(self, name: str) -> np.ndarray:
        if name not in self._ends:
            enzyme = parse_enzyme(name)
            self._ends[name] = np.array(
                [
                    [token.letter in letters.replace("I", "L") for token in self.alphabet.tokens]
                    for letters in (enzyme.cuts_before, enzyme.cuts_after)
                ]
            )
        return self._ends[name]

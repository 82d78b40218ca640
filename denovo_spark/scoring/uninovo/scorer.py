"""UniNovo on the shared graph: log-likelihood ratios for sites, and the path score for the ranking."""

from collections.abc import Sequence

import numpy as np

from denovo_spark.chemistry.alphabet import Alphabet
from denovo_spark.models.store import Model
from denovo_spark.scoring.site_odds import (
    RULES,
    hypothesis_shares,
    isotope_prior,
    likelihood_ratio,
    residue_masses,
    scored_sites,
    site_limits,
    sites_in_views,
)
from denovo_spark.scoring.uninovo.accuracy import candidate_accuracies, make_vertices, reject_inaccurate
from denovo_spark.scoring.uninovo.matrices import checked_matrices
from denovo_spark.search.merge import merge_sites
from denovo_spark.search.options import SearchOptions
from denovo_spark.search.sites import Proposals
from denovo_spark.search.strings import make_strings
from denovo_spark.search.types import Candidates, Problem, Ranking, ScoredSites, Sites
from denovo_spark.statistics.offsets import PEAK_LIMIT

# One view with no sign of a site says only this much against it.
_LOWEST_VIEW_SCORE = -2.5
# The paper's quality filter chooses among this many.
_FILTER_CANDIDATES = 100


class UniNovoScorer:
    peak_limit = PEAK_LIMIT
    rules = RULES

    def __init__(self, models: Sequence[Model], options: SearchOptions, alphabet: Alphabet) -> None:
        self.candidate_count = 4 if options.set_accuracy is None else _FILTER_CANDIDATES
        self._options = options
        self._matrices = [checked_matrices(model) for model in models]
        self._residues = residue_masses(alphabet)
        self._strings = make_strings(alphabet.arrays)
        # Of the sites last scored, for `rank`.
        self._site_probability = np.zeros(0)

    def screen(self, problem: Problem) -> np.ndarray:
        return isotope_prior(problem)

    def score_sites(self, problem: Problem) -> ScoredSites:
        """Graphs merge: a site has the sum of its views' scores, and their best probability."""
        sites, site, probability = self._read_views(problem)
        self._site_probability = np.zeros(len(sites.mass))
        np.maximum.at(self._site_probability, site, probability)
        score = np.bincount(site, np.maximum(likelihood_ratio(probability), _LOWEST_VIEW_SCORE))
        return scored_sites(problem, sites, score, np.zeros(len(problem.tokens.mass)))

    def _read_views(self, problem: Problem) -> tuple[Sites, np.ndarray, np.ndarray]:
        """The graph's sites; and for each site in each view, the site and its fragmentation probability."""
        peaks, views = problem.peaks, problem.views
        model = problem.members.model[views.spectrum]
        readings, proposals, merits = [], [], []
        for index, matrices in enumerate(self._matrices):
            selected = np.flatnonzero(model == index)
            readings.append(matrices.read_peaks(peaks, views, selected, self._residues))
            proposals.append(found := matrices.propose(peaks, views, selected))
            merits.append(matrices.site_probabilities(peaks, views, readings[-1], found.in_view, found.mass))
        proposed = Proposals(*map(np.concatenate, zip(*proposals, strict=True)))
        limits = site_limits(problem.hypotheses)
        sites = merge_sites(problem.hypotheses, views, proposed, np.concatenate(merits), limits)
        site, view, prefix = sites_in_views(problem.hypotheses, views, sites)
        probability = np.zeros(len(site))
        for index, (matrices, reading) in enumerate(zip(self._matrices, readings, strict=True)):
            own = model[view] == index
            probability[own] = matrices.site_probabilities(peaks, views, reading, view[own], prefix[own])
        return sites, site, probability

    def rank(self, problem: Problem, scored: ScoredSites, candidates: Candidates) -> Ranking:
        vertices = make_vertices(scored.sites, self._site_probability)
        by_model = np.array([matrices.arrays["edge_accuracy"] for matrices in self._matrices])
        by_view = by_model[problem.members.model[problem.views.spectrum]]
        tables = np.maximum.reduceat(by_view, problem.hypotheses.view_offsets[:-1])
        best = np.full(len(tables), -np.inf)
        np.maximum.at(best, candidates.hypothesis, candidates.score)
        share = hypothesis_shares(problem.hypotheses, best)
        found = candidate_accuracies(vertices, candidates, tables, share, self._strings)
        rejected = None
        if (threshold := self._options.set_accuracy) is not None:
            rejected = reject_inaccurate(
                vertices, candidates, found, tables, self._strings, self._options.top, float(threshold)
            )
        return Ranking(candidates.score, found.accuracy, found.residue, rejected)


def make_scorer(models: Sequence[Model], options: SearchOptions, alphabet: Alphabet) -> UniNovoScorer:
    return UniNovoScorer(models, options, alphabet)

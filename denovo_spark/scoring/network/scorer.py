"""The network scorer. Views of one group are independent witnesses, so their scores add."""

from collections.abc import Sequence

import numpy as np

from denovo_spark.chemistry.alphabet import Alphabet
from denovo_spark.models.store import Model
from denovo_spark.scoring.confidence import list_maxima, log_softmax
from denovo_spark.scoring.network.accuracy import measure_accuracy
from denovo_spark.scoring.network.effort import EFFORTS
from denovo_spark.scoring.network.gate import gate_features
from denovo_spark.scoring.network.jury import Jury
from denovo_spark.scoring.network.nets import perceptron
from denovo_spark.scoring.network.network import Network, SiteRows, by_network
from denovo_spark.scoring.network.residues import RESIDUE_CLASSES, residue_classes
from denovo_spark.scoring.network.scene import Scene, set_scene
from denovo_spark.search.merge import merge_sites
from denovo_spark.search.options import SearchOptions
from denovo_spark.search.readings import read_candidates, select_readings
from denovo_spark.search.sites import Proposals, Quota, missing_grid
from denovo_spark.search.types import Candidates, PathRules, Problem, Ranking, ScoredSites, Sites, SiteScores
from denovo_spark.spectra.batch import offsets_of

# In an ion trap's graph few paths meet the precursor, so a long list or a deep search costs far more.
_HIGH_RESOLUTION, _ION_TRAP_CANDIDATES, _ION_TRAP_EDGES = 0.1, 64, 100.0
_LIST_GROWTH = 2.0
_MORE_SITES_IN_GROUPS = 1.3
# Several ions name the same site.
_PROPOSALS_PER_SITE = 1.25


def make_scorer(models: Sequence[Model], options: SearchOptions, alphabet: Alphabet) -> "NetworkScorer":
    return NetworkScorer(models, alphabet, options)


class NetworkScorer:
    def __init__(self, models: Sequence[Model], alphabet: Alphabet, options: SearchOptions) -> None:
        self.effort = EFFORTS[options.effort]
        self.peak_limit, self.candidate_count = self.effort.peaks, self.effort.candidates
        self.networks = [Network(model, alphabet.arrays) for model in models]
        self.token_class = residue_classes(alphabet)
        # The search has one set of rules for a whole batch.
        self.rules = PathRules(**models[0].parameters["path_rules"])._replace(
            margin=self.effort.margin, least_merit=self.effort.least_merit, list_growth=_LIST_GROWTH
        )
        if any(model.fragment_tolerance.da > _HIGH_RESOLUTION for model in models):
            self.candidate_count = min(self.candidate_count, _ION_TRAP_CANDIDATES)
            self.rules = self.rules._replace(edge_budget=_ION_TRAP_EDGES, list_growth=0.0)
        self._options = options

    def screen(self, problem: Problem) -> np.ndarray:
        scene, hypotheses, odds = set_scene(problem), problem.hypotheses, np.zeros(len(problem.views.mass))
        for network, selected in self._views_by_network(problem):
            features = gate_features(scene, selected, network.ions)
            odds[selected] = perceptron(network.layers, "gate", features)[:, 0]
        offsets = offsets_of(np.bincount(hypotheses.group))
        prior = log_softmax(np.add.reduceat(odds, hypotheses.view_offsets[:-1]), offsets)
        return np.where(prior > list_maxima(prior, offsets) - self.effort.gate_margin, prior, -np.inf)

    def score_sites(self, problem: Problem) -> ScoredSites:
        sites, present, missing = self.describe_sites(set_scene(problem))
        missing_offsets = missing_grid(problem.hypotheses)[0]
        networks = [network for network, _ in self._views_by_network(problem)]
        return ScoredSites(
            sites, self._sum_views(networks, present), missing_offsets, self._sum_views(networks, missing)
        )

    def describe_sites(self, scene: Scene) -> tuple[Sites, list[SiteRows], list[SiteRows]]:
        """The graph's nodes, and for each network in use the features of these and of the missing sites."""
        split = self._views_by_network(scene.problem)
        hypotheses, views = scene.problem.hypotheses, scene.problem.views
        limits = self.effort.base_sites + hypotheses.mass / self.effort.daltons_per_site
        limits[np.diff(hypotheses.view_offsets) > 1] *= _MORE_SITES_IN_GROUPS
        quota = Quota(self.effort.least_odds, _PROPOSALS_PER_SITE * limits[views.hypothesis])
        proposed = [network.propose(scene, selected, quota) for network, selected in split]
        joined = Proposals(*map(np.concatenate, zip(*(each.proposals for each in proposed), strict=True)))
        merit = np.concatenate([each.probability for each in proposed])
        sites = merge_sites(hypotheses, views, joined, merit, limits)
        present = [
            network.site_rows(scene, sites, selected, each.roles)
            for (network, selected), each in zip(split, proposed, strict=True)
        ]
        return sites, present, [network.missing_rows(scene, selected) for network, selected in split]

    def token_scores(self, outputs: np.ndarray) -> SiteScores:
        """The site network's outputs, with each residue class spread over its tokens."""
        left, right = (outputs.take(start + self.token_class, axis=1) for start in (1, 1 + RESIDUE_CLASSES))
        return SiteScores(outputs[:, 0].copy(), left, right)

    def jury(self, problem: Problem, scored: ScoredSites, candidates: Candidates) -> Jury:
        scene = self.measured_scene(problem, candidates)
        return Jury(self.networks, self.token_class, self.rules, self._options, scene, scored)

    def measured_scene(self, problem: Problem, candidates: Candidates) -> Scene:
        """Each group's first candidate, its best path, sets the mass accuracy by which all are judged."""
        scene, offsets = set_scene(problem), candidates.group_offsets
        leads = read_candidates(problem, candidates, offsets[:-1][np.diff(offsets) > 0])
        accuracy, model = scene.accuracy, problem.members.model[problem.views.spectrum]
        for network, selected in by_network(self.networks, model[leads.in_view]):
            measure_accuracy(
                problem.peaks, problem.views, select_readings(leads, selected), network.ions, accuracy
            )
        return scene.with_accuracy(accuracy)

    def rank(self, problem: Problem, scored: ScoredSites, candidates: Candidates) -> Ranking:
        jury = self.jury(problem, scored, candidates)
        return jury.rank(jury.hear(candidates))

    def refine_and_rank(
        self, problem: Problem, scored: ScoredSites, candidates: Candidates
    ) -> tuple[Candidates, Ranking]:
        jury = self.jury(problem, scored, candidates)
        hearing = jury.refine(jury.hear(candidates))
        return hearing.candidates, jury.rank(hearing)

    def _views_by_network(self, problem: Problem) -> list[tuple[Network, np.ndarray]]:
        return by_network(self.networks, problem.members.model[problem.views.spectrum])

    def _sum_views(self, networks: list[Network], parts: list[SiteRows]) -> SiteScores:
        outputs = np.concatenate(
            [
                perceptron(network.layers, "site", rows.features)
                for network, rows in zip(networks, parts, strict=True)
            ]
        )
        site = np.concatenate([rows.site for rows in parts])
        if len(parts) > 1 or len(site) > site[-1] + 1:
            order, offsets = np.argsort(site, kind="stable"), offsets_of(np.bincount(site))
            outputs = networks[0].layers.gather_sum(outputs, order, offsets)
        return self.token_scores(outputs)

"""The network scorer. The views of one group are separate evidence, so their scores add."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.alphabet import Alphabet
from denovo_spark.graph.combinations import make_combinations
from denovo_spark.graph.lists import list_maxima
from denovo_spark.graph.merge import merge_nodes
from denovo_spark.graph.nodes import HIGH_RESOLUTION_DA, ProposalLimits, Proposals, missing_grid
from denovo_spark.graph.options import SearchOptions
from denovo_spark.graph.psms import candidate_psms, select_psms
from denovo_spark.graph.types import Candidates, Nodes, NodeScores, Problem, Ranking, ScoredNodes
from denovo_spark.models.store import Model
from denovo_spark.scoring.confidence import log_softmax
from denovo_spark.scoring.network.accuracy import measure_accuracy
from denovo_spark.scoring.network.architectures import load_network
from denovo_spark.scoring.network.array_names import NODE_NET, PRECURSOR_NET
from denovo_spark.scoring.network.effort import choose_effort
from denovo_spark.scoring.network.nets import perceptron
from denovo_spark.scoring.network.network import Network, NodeRows, by_network
from denovo_spark.scoring.network.precursor_features import precursor_features
from denovo_spark.scoring.network.refinement import refine
from denovo_spark.scoring.network.rescorer import Rescorer, ScoredCandidates
from denovo_spark.scoring.network.residues import RESIDUE_CLASSES, residue_classes, second_classes
from denovo_spark.scoring.network.spectrum_features import SpectrumFeatures, describe_spectra, usual_accuracy
from denovo_spark.spectra.batch import offsets_of

# In an ion trap's graph few paths meet the precursor, so a long list or a deep search costs far more.
_ION_TRAP_CANDIDATES, _ION_TRAP_EDGES = 64, 100.0
_HEAVY, _WIDEST_MARGIN = 1500.0, 2.0
_MORE_NODES_IN_GROUPS, _MORE_NODES_WITH_LOSSES = 1.3, 1.3
# Several ions propose the same node.
_PROPOSALS_PER_NODE = 1.25


class DescribedNodes(NamedTuple):
    """The nodes of each graph, and for each network in use the features of these and of the missing nodes."""

    nodes: Nodes
    present: list[NodeRows]
    missing_offsets: np.ndarray
    missing: list[NodeRows]


class NetworkScorer:
    def __init__(self, models: Sequence[Model], options: SearchOptions, alphabet: Alphabet) -> None:
        self.effort = choose_effort(models, options)
        self.peak_limit, self.candidate_count = self.effort.peaks, self.effort.candidates
        self.networks = [load_network(model, alphabet) for model in models]
        self.token_class, self._second_class = residue_classes(alphabet), second_classes(alphabet)
        # The search has one set of rules for a whole batch, so it takes those of the first model.
        stored, effort = self.networks[0].path_rules(), self.effort
        self.rules = stored._replace(
            margin=effort.margin,
            least_merit=effort.least_merit,
            list_growth=effort.list_growth,
            step_budget=effort.step_budget,
            takes_priors=True,
        )
        if any(model.fragment_tolerance.da > HIGH_RESOLUTION_DA for model in models):
            self.candidate_count = min(self.candidate_count, _ION_TRAP_CANDIDATES)
            self.rules = self.rules._replace(
                edge_budget=_ION_TRAP_EDGES, list_growth=0.0, bounds_by_mass=True
            )
        self._options, self._combinations = options, make_combinations(alphabet.arrays)
        self._last_features: SpectrumFeatures | None = None

    def spectrum_features(self, problem: Problem) -> SpectrumFeatures:
        """Every stage of a batch asks for these, so the last ones are kept."""
        self._last_features = features = describe_spectra(problem, self._last_features)
        return features

    def screen(self, problem: Problem) -> np.ndarray:
        spectra = self.spectrum_features(problem)
        hypotheses = problem.hypotheses
        odds = np.zeros(len(problem.views.mass))
        for network, selected in self._views_by_network(problem):
            features = precursor_features(spectra, selected, network.ions)
            odds[selected] = perceptron(network.layers, PRECURSOR_NET, features)[:, 0]
        if problem.priors:
            odds += problem.priors.isotope_error[problem.views.isotope_error]
        offsets = offsets_of(np.bincount(hypotheses.group))
        prior = log_softmax(np.add.reduceat(odds, hypotheses.view_offsets[:-1]), offsets)
        # A heavy peptide has few complementary ions, so its isotope is in more doubt than the prior says.
        margin = self.effort.precursor_margin * np.clip(hypotheses.mass / _HEAVY, 1, _WIDEST_MARGIN)
        return np.where(prior > list_maxima(prior, offsets) - margin, prior, -np.inf)

    def score_nodes(self, problem: Problem) -> ScoredNodes:
        nodes, present, missing_offsets, missing = self.describe_nodes(problem)
        networks = [network for network, _ in self._views_by_network(problem)]
        return ScoredNodes(
            nodes, self._sum_views(networks, present), missing_offsets, self._sum_views(networks, missing)
        )

    def describe_nodes(self, problem: Problem) -> DescribedNodes:
        spectra, split = self.spectrum_features(problem), self._views_by_network(problem)
        hypotheses, views = problem.hypotheses, problem.views
        limits = self.effort.base_nodes + hypotheses.mass / self.effort.daltons_per_node
        limits[np.diff(hypotheses.view_offsets) > 1] *= _MORE_NODES_IN_GROUPS
        if any(network.reader.node_loss for network in self.networks):
            limits *= _MORE_NODES_WITH_LOSSES
        proposal_limits = ProposalLimits(
            self.effort.least_odds, _PROPOSALS_PER_NODE * limits[views.hypothesis]
        )
        proposed = [network.propose(spectra, selected, proposal_limits) for network, selected in split]
        joined = Proposals(*map(np.concatenate, zip(*(each.proposals for each in proposed), strict=True)))
        merit = np.concatenate([each.probability for each in proposed])
        nodes = merge_nodes(hypotheses, views, joined, merit, limits, self.effort.least_chance)
        present = [
            network.node_rows(spectra, nodes, selected, each.ion_type_odds)
            for (network, selected), each in zip(split, proposed, strict=True)
        ]
        grid_offsets, grid_mass = missing_grid(hypotheses)
        missing = [
            network.missing_rows(spectra, grid_offsets, grid_mass, selected) for network, selected in split
        ]
        return DescribedNodes(nodes, present, grid_offsets, missing)

    def token_scores(self, outputs: np.ndarray) -> NodeScores:
        """The node network's outputs, with each residue class spread over its tokens."""
        left, right = (outputs.take(start + self.token_class, axis=1) for start in (1, 1 + RESIDUE_CLASSES))
        for token in np.flatnonzero(self._second_class != self.token_class):
            for side, start in ((left, 1), (right, 1 + RESIDUE_CLASSES)):
                side[:, token] = np.maximum(side[:, token], outputs[:, start + self._second_class[token]])
        return NodeScores(outputs[:, 0].copy(), left, right)

    def rescorer(self, problem: Problem, scored: ScoredNodes, candidates: Candidates) -> Rescorer:
        spectra = self.with_measured_accuracy(problem, candidates)
        classes = (self.token_class, self._second_class)
        return Rescorer(
            self.networks, classes, self.rules, self._options, self.effort, problem, spectra, scored
        )

    def with_measured_accuracy(self, problem: Problem, candidates: Candidates) -> SpectrumFeatures:
        """The spectrum features, with each spectrum's mass accuracy measured on its first candidate."""
        offsets = candidates.group_offsets
        best = candidate_psms(problem, candidates, offsets[:-1][np.diff(offsets) > 0])
        accuracy, model = usual_accuracy(problem.views), problem.members.model[problem.views.spectrum]
        for network, selected in by_network(self.networks, model[best.in_view]):
            measure_accuracy(
                problem.peaks, problem.views, select_psms(best, selected), network.ions, accuracy
            )
        return self.spectrum_features(problem).with_accuracy(accuracy)

    def rank(self, problem: Problem, scored: ScoredNodes, candidates: Candidates) -> Ranking:
        rescorer = self.rescorer(problem, scored, candidates)
        return rescorer.rank(rescorer.rescore(candidates))

    def refine_and_rank(
        self, problem: Problem, scored: ScoredNodes, candidates: Candidates
    ) -> tuple[Candidates, Ranking]:
        rescorer = self.rescorer(problem, scored, candidates)
        rescored = self.refine(rescorer, candidates)
        return rescored.candidates, rescorer.rank(rescored)

    def refine(self, rescorer: Rescorer, candidates: Candidates) -> ScoredCandidates:
        """The search's candidates and those derived from them, with the ranker's scores."""
        return refine(rescorer, rescorer.rescore(candidates), self._combinations, self.effort)

    def _views_by_network(self, problem: Problem) -> list[tuple[Network, np.ndarray]]:
        return by_network(self.networks, problem.members.model[problem.views.spectrum])

    def _sum_views(self, networks: list[Network], parts: list[NodeRows]) -> NodeScores:
        outputs = np.concatenate(
            [
                perceptron(network.layers, NODE_NET, rows.features)
                for network, rows in zip(networks, parts, strict=True)
            ]
        )
        node = np.concatenate([rows.node for rows in parts])
        if len(parts) > 1 or len(node) > node[-1] + 1:
            order, offsets = np.argsort(node, kind="stable"), offsets_of(np.bincount(node))
            outputs = networks[0].layers.gather_sum(outputs, order, offsets)
        return self.token_scores(outputs)

"""The arrays that pass between the search and a scorer, and the terms that the library uses for them.

A *group* is one spectrum, the scans of one precursor, or a mirror pair. Its *members* share a *core* peptide,
and a member may have one more residue before or after the core, which is a *flank*.

A *hypothesis* is one possible mass of the core, from a charge and an isotope error. A *view* is one member's
spectrum under one hypothesis. A *token* is a residue with its modification, as an index into the alphabet.

A *node* of the spectrum graph is a possible cleavage, given as the mass of the core's residues before it. In
a view, the node at `m` has the prefix mass `m + shift`. A *missing node* is a cleavage for which the spectrum
has no ion.
"""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from denovo_spark.chemistry.alphabet import TokenArrays
from denovo_spark.spectra.batch import SpectrumBatch
from denovo_spark.spectra.peaks import Peaks

NO_TOKEN = -1
GAP = -1
MISSING_NODE = -1
# Missing nodes are scored on a grid of masses: the one at mass m takes row int(m / MISSING_STEP).
MISSING_STEP = 50.0


class Members(NamedTuple):
    """One row for each spectrum. Group `g` is the spectra `group_offsets[g]:group_offsets[g + 1]`."""

    group_offsets: np.ndarray
    # Index into the scorer's models.
    model: np.ndarray
    # Tokens, or NO_TOKEN.
    n_flank: np.ndarray
    c_flank: np.ndarray
    # [spectrum, token]: whether the enzyme leaves that residue first, or last.
    favoured_first: np.ndarray
    favoured_last: np.ndarray


class Views(NamedTuple):
    """One member under one hypothesis. Masses are sums of residues, without water."""

    hypothesis: np.ndarray
    spectrum: np.ndarray
    charge: np.ndarray
    isotope_error: np.ndarray
    # The mass of the member's whole peptide, flanks included: from its precursor, and refined by fragments.
    observed_mass: np.ndarray
    mass: np.ndarray
    shift: np.ndarray


class Hypotheses(NamedTuple):
    """In group order. A peptide's core must weigh from `low` to `high`; `mass` is the best guess."""

    group: np.ndarray
    view_offsets: np.ndarray
    mass: np.ndarray
    low: np.ndarray
    high: np.ndarray
    # What `Scorer.screen` gave. The search adds it to the score of every path.
    prior: np.ndarray


class Priors(NamedTuple):
    """Log odds that come from the run and from the modifications' chemistry. 0 changes nothing."""

    # For each token: as the first residue, as the last, and wherever it stands.
    first: np.ndarray
    last: np.ndarray
    anywhere: np.ndarray
    # [spectrum, token]: what diagnostic ions and losses from the precursor say of its modification.
    evidence: np.ndarray
    # For each isotope error, indexed by its value.
    isotope_error: np.ndarray


class Problem(NamedTuple):
    """All that is known of one batch. Give a kernel only the fields that it needs, so it compiles faster."""

    spectra: SpectrumBatch
    peaks: Peaks
    members: Members
    hypotheses: Hypotheses
    views: Views
    tokens: TokenArrays
    # None for a scorer whose scores are not log odds.
    priors: Priors | None = None


class Nodes(NamedTuple):
    """The nodes of each hypothesis's graph, by rising mass. The first is at 0, the last at its mass."""

    offsets: np.ndarray
    mass: np.ndarray
    # How far off the mass may be, in Da. An edge may be off by the larger slack of its two ends.
    slack: np.ndarray
    # [node, 2]: the peaks (or NO_PEAK) that are its main evidence. Nodes that share one are in conflict.
    peaks: np.ndarray
    # The value by which the node was selected, such as a probability. The two ends have 1.
    merit: np.ndarray


class NodeScores(NamedTuple):
    """What a path gains from a node, and from the token [node, token] on either side of it, in float32."""

    score: np.ndarray
    left: np.ndarray
    right: np.ndarray


class PathRules(NamedTuple):
    """How paths are scored beyond their nodes. Give floats as floats, or kernels compile twice."""

    # Each edge loses the first of these times |error| / tolerance, and the second times the square of that.
    error_penalty: float = 0.0
    squared_error_penalty: float = 0.0
    # A node that shares a peak with an earlier one loses this. Infinity makes paths antisymmetric.
    conflict_penalty: float = 0.0
    modification_penalty: float = 0.0
    # Added where the first or last residue is one that the enzyme leaves.
    enzyme_bonus: float = 0.0
    # Added for each edge that is left as a gap.
    gap_score: float = 0.0
    # The most residues (1 to 3) in one edge.
    longest_combination: int = 3
    # Paths that score this far below the best bound are not followed.
    margin: float = np.inf
    # Two nodes whose merits multiply to less are joined only if they are near, which saves most edges.
    least_merit: float = 0.0
    # Once a group has a peptide, the search stops at a graph with this many edges for each candidate.
    edge_budget: float = np.inf
    # The search of a graph narrows after this many steps for each candidate and each node.
    step_budget: float = np.inf
    # The number of candidates grows with this power of a peptide's mass, from its stated value at 1,400 Da.
    list_growth: float = 0.0
    # Whether scores are log odds, to which the priors of a run can be added.
    takes_priors: bool = False
    # The centre and the spread of the run's precursor errors, as shares of the mass. 0 is not known.
    precursor_shift: float = 0.0
    precursor_spread: float = 0.0
    # Whether to bound each prefix by its exact mass at once, which pays where the nodes' masses are vague.
    bounds_by_mass: bool = False


class ScoredNodes(NamedTuple):
    nodes: Nodes
    scores: NodeScores
    # Hypothesis h has int(mass / MISSING_STEP) + 1 rows of `missing`, from missing_offsets[h].
    missing_offsets: np.ndarray
    missing: NodeScores
    # [end, hypothesis, token]: what `with_priors` has added for a first (end 0) and a last residue.
    end_scores: np.ndarray = np.zeros((2, 0, 0))


class Candidates(NamedTuple):
    """Distinct cores of each group, best path first. A group may have none."""

    group_offsets: np.ndarray
    hypothesis: np.ndarray
    score: np.ndarray
    residue_offsets: np.ndarray
    # These have one row for each residue: its token or GAP, its mass, and the node after it or MISSING_NODE.
    token: np.ndarray
    mass: np.ndarray
    node: np.ndarray


class Ranking(NamedTuple):
    """One row for each candidate, or in `residue_probability` for each residue. The best score is rank 1."""

    score: np.ndarray
    probability: np.ndarray
    residue_probability: np.ndarray
    # Candidates to leave out. A group left with none is skipped as "low_quality".
    rejected: np.ndarray | None = None


class Scorer(Protocol):
    """Scores nodes and ranks candidates. `scoring.choice.make_scorer` makes one for the models of a batch.

    A group's result must not depend on the other groups of its batch.
    """

    peak_limit: int
    candidate_count: int
    rules: PathRules

    def screen(self, problem: Problem) -> np.ndarray:
        """A prior score for each hypothesis; minus infinity drops it before any node is scored."""

    def score_nodes(self, problem: Problem) -> ScoredNodes:
        """The graph's nodes for each hypothesis, with the evidence of all its views."""

    def rank(self, problem: Problem, scored: ScoredNodes, candidates: Candidates) -> Ranking:
        """Final scores and probabilities."""


@runtime_checkable
class Refiner(Protocol):
    """A scorer that can add candidates of its own to those of the search."""

    def refine_and_rank(
        self, problem: Problem, scored: ScoredNodes, candidates: Candidates
    ) -> tuple[Candidates, Ranking]: ...

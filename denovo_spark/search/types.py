"""What passes between the search and a scorer.

A group is one spectrum, the scans of one precursor, or a mirror pair. Its members share a *core*
peptide, and a member may have one more residue before or after it (a flank). A *hypothesis* is one
guess at the core's mass, and has one *view* for each member. A *site* is a bond, named by the mass of
the core's residues before it. In a view, the site at `m` is at the prefix mass `m + shift`.
"""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from denovo_spark.chemistry.alphabet import TokenArrays
from denovo_spark.spectra.batch import SpectrumBatch
from denovo_spark.spectra.peaks import Peaks

NO_TOKEN = -1
GAP = -1
MISSING_SITE = -1
# Sites without ions are scored on a grid: the one at mass m takes row int(m / MISSING_STEP).
MISSING_STEP = 50.0


class Members(NamedTuple):
    """One row a spectrum. Group `g` is the spectra `group_offsets[g]:group_offsets[g + 1]`."""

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
    # Of the member's whole peptide, flanks included: as its precursor says, and refined by its fragments.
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


class Problem(NamedTuple):
    """One batch. Give a kernel only the fields that it needs: it compiles faster."""

    spectra: SpectrumBatch
    peaks: Peaks
    members: Members
    hypotheses: Hypotheses
    views: Views
    tokens: TokenArrays


class Sites(NamedTuple):
    """The nodes of each hypothesis's graph, by rising mass. The first is at 0, the last at its mass."""

    offsets: np.ndarray
    mass: np.ndarray
    # How far off the mass may be, in Da. An edge may be off by the larger slack of its two ends.
    slack: np.ndarray
    # [site, 2]: the peaks (or NO_PEAK) that are its main evidence. Sites that share one are in conflict.
    peaks: np.ndarray
    # What it was chosen by, such as a probability; 1 for the two ends.
    merit: np.ndarray


class SiteScores(NamedTuple):
    """float32. What a path gains from a site, and from the token [site, token] left and right of it."""

    score: np.ndarray
    left: np.ndarray
    right: np.ndarray


class PathRules(NamedTuple):
    """How paths are scored beyond their sites. Give floats as floats, or kernels compile twice."""

    # Taken off for each edge: the first times |error| / tolerance, plus the second times its square.
    error_penalty: float = 0.0
    squared_error_penalty: float = 0.0
    # Taken off for each site in conflict with an earlier one. Infinity makes paths antisymmetric.
    conflict_penalty: float = 0.0
    modification_penalty: float = 0.0
    # Added where the first or last residue is one that the enzyme leaves.
    enzyme_bonus: float = 0.0
    # Added for each edge that is left as a gap.
    gap_score: float = 0.0
    # The most residues (1 to 3) in one edge.
    longest_string: int = 3
    # Paths that score this far below the best bound are not followed.
    margin: float = np.inf
    # Two sites whose merits multiply to less are joined only if they are near, which saves most edges.
    least_merit: float = 0.0
    # Once a group has a peptide, the search looks no deeper than a graph of this many edges a candidate.
    edge_budget: float = np.inf
    # The list grows with this power of a peptide's mass, from its stated length at 1,400 Da.
    list_growth: float = 0.0


class ScoredSites(NamedTuple):
    sites: Sites
    scores: SiteScores
    # Hypothesis h has int(mass / MISSING_STEP) + 1 rows of `missing`, from missing_offsets[h].
    missing_offsets: np.ndarray
    missing: SiteScores


class Candidates(NamedTuple):
    """Distinct cores of each group, best path first. A group may have none."""

    group_offsets: np.ndarray
    hypothesis: np.ndarray
    score: np.ndarray
    residue_offsets: np.ndarray
    # One row a residue: its token or GAP, its mass, and the site after it or MISSING_SITE.
    token: np.ndarray
    mass: np.ndarray
    site: np.ndarray


class Ranking(NamedTuple):
    """One row a candidate; `residue_probability` has one a residue. The highest score is rank 1."""

    score: np.ndarray
    probability: np.ndarray
    residue_probability: np.ndarray
    # Candidates to leave out. A group left with none is skipped as "low_quality".
    rejected: np.ndarray | None = None


class Scorer(Protocol):
    """Made by `denovo_spark.scoring.KIND.scorer.make_scorer(models, options, alphabet)`.

    `models` are those of the batch, all of one kind. A result must not depend on the batch's other groups.
    """

    peak_limit: int
    candidate_count: int
    rules: PathRules

    def screen(self, problem: Problem) -> np.ndarray:
        """A prior score for each hypothesis; minus infinity drops it before any site is scored."""

    def score_sites(self, problem: Problem) -> ScoredSites:
        """The graph's nodes for each hypothesis, with the evidence of all its views."""

    def rank(self, problem: Problem, scored: ScoredSites, candidates: Candidates) -> Ranking:
        """Final scores and probabilities."""


@runtime_checkable
class Refiner(Protocol):
    """A scorer that can improve on the search's list."""

    def refine_and_rank(
        self, problem: Problem, scored: ScoredSites, candidates: Candidates
    ) -> tuple[Candidates, Ranking]: ...

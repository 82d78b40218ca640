"""How much each effort spends at each stage. The figures were chosen on held-out training spectra."""

from collections.abc import Sequence
from typing import NamedTuple

from denovo_spark.chemistry.enzymes import ENZYMES, parse_enzyme
from denovo_spark.chemistry.tolerance import parse_tolerance
from denovo_spark.graph.options import SearchOptions
from denovo_spark.models.store import Model

# In Da. With a fragment tolerance above this, many more residue combinations fit a gap.
_WIDE_TOLERANCE, _TYPICAL_MZ = 0.03, 700.0
# The mean length of a run's counted peptides. That of a plain tryptic digest is 10 to 12.
_LONG_PEPTIDES = 12.5
# Oxidised methionine makes one. Phosphorylation makes three more.
_MOST_MODIFIED_RESIDUES = 3


class Effort(NamedTuple):
    """The defaults are those of the default effort."""

    peaks: int = 450
    # Hypotheses whose log prior is this far under their group's best are not searched.
    precursor_margin: float = 3.0
    # A peak proposes a node only if its log odds of being the ion are above this.
    least_odds: float = -7.0
    # The most nodes: this many, and one more for every `daltons_per_node`.
    base_nodes: int = 90
    daltons_per_node: int = 30
    # A node needs this chance beside its rivals, and two distant nodes need this product of their merits.
    least_chance: float = 0.0025
    least_merit: float = 0.001
    # The length of the search's list at 1,400 Da, the power of the mass with which it grows, and how far
    # under the best path it reaches.
    candidates: int = 18
    list_growth: float = 0.3
    margin: float = 6.0
    # As in PathRules.
    step_budget: float = 20.0
    # A group is refined if its best candidate has this much doubt and this much signal, as in `Doubts`.
    least_doubt: float = 1.8
    least_signal: float = 0.44
    # The rounds of refinement, and how many segment swaps and local edits a group gets in each.
    rounds: int = 4
    swaps: int = 4
    edits: int = 11
    # How far under the best score a candidate may be, to be edited in a later round.
    edit_margin: float = 0.0
    # The last three grow with this power of a heavy peptide's mass.
    edit_growth: float = 0.0
    # The most candidates that are reranked, how far under the best they may be, and the signal that it needs.
    top_candidates: int = 4
    rerank_margin: float = 3.0
    rerank_signal: float = 0.3


EFFORTS = {
    "fast": Effort(
        peaks=300,
        precursor_margin=1.5,
        least_odds=-4.5,
        base_nodes=35,
        least_chance=0.008,
        least_merit=0.003,
        candidates=7,
        margin=4.0,
        least_doubt=3.0,
        least_signal=0.6,
        rounds=1,
        swaps=2,
        edits=4,
        top_candidates=2,
        rerank_margin=2.0,
        rerank_signal=0.65,
    ),
    "default": Effort(),
    "thorough": Effort(
        precursor_margin=6.0,
        least_odds=-7.5,
        base_nodes=120,
        daltons_per_node=15,
        least_chance=0.0005,
        least_merit=0.0,
        candidates=120,
        list_growth=1.5,
        margin=12.0,
        least_doubt=0.3,
        least_signal=0.25,
        rounds=6,
        swaps=30,
        edits=70,
        edit_margin=3.0,
        edit_growth=2.0,
        top_candidates=24,
        rerank_margin=7.0,
        rerank_signal=0.0,
    ),
    # The default effort for groups, and in a run where more peptides fit a spectrum equally well.
    "wide": Effort(
        precursor_margin=5.0,
        base_nodes=150,
        least_chance=0.0007,
        candidates=56,
        list_growth=0.5,
        margin=7.0,
        step_budget=7.0,
        least_doubt=0.3,
        rounds=6,
        swaps=16,
        edits=36,
        edit_margin=3.0,
        edit_growth=1.0,
        top_candidates=16,
        rerank_margin=6.0,
        rerank_signal=0.2,
    ),
}


def choose_effort(models: Sequence[Model], options: SearchOptions) -> Effort:
    if options.effort != "default":
        return EFFORTS[options.effort]
    given, counts = options.fragment_tolerance, options.run_counts
    tolerances = [parse_tolerance(given)] if given else [model.fragment_tolerance for model in models]
    is_wide = (
        options.joint
        or parse_enzyme(options.enzyme) == ENZYMES["none"]
        or any(each.at(_TYPICAL_MZ) > _WIDE_TOLERANCE for each in tolerances)
        or sum(token.variable_count > 0 for token in options.alphabet().tokens) > _MOST_MODIFIED_RESIDUES
        or counts.residues > _LONG_PEPTIDES * counts.peptides > 0
    )
    return EFFORTS["wide" if is_wide else "default"]

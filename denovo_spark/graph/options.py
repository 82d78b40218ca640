"""What a run asks of the search."""

from dataclasses import dataclass

from denovo_spark.chemistry.alphabet import Alphabet
from denovo_spark.chemistry.enzymes import parse_enzyme
from denovo_spark.chemistry.tolerance import parse_tolerance
from denovo_spark.errors import UserError
from denovo_spark.graph.run_counts import RunCounts
from denovo_spark.models.store import Model

MAX_CHARGE = 12
MAX_CANDIDATES = 500
ISOTOPE_ERRORS = range(-3, 6)
EFFORTS = ("fast", "default", "thorough")


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """Plain values, as a settings file writes them. A bad one raises UserError at once."""

    enzyme: str = "trypsin"
    fixed_modifications: tuple[str, ...] = ("Carbamidomethyl@C",)
    variable_modifications: tuple[str, ...] = ("Oxidation@M",)
    precursor_tolerance: str = "20ppm"
    # None takes the model's own.
    fragment_tolerance: str | None = None
    isotope_errors: tuple[int, ...] = (0, 1, 2)
    # Tried where a spectrum has no charge.
    charges: tuple[int, ...] = (1, 2, 3, 4)
    top: int = 1
    # How many peptides of each group the ranker sees; None takes the scorer's own.
    candidates: int | None = None
    max_gaps: int = 0
    # UniNovo's quality filter: the least chance that one of the reported peptides is right.
    set_accuracy: float | None = None
    # How hard a network model searches.
    effort: str = "default"
    # Send unsure groups to the deep decoder: the shipped one, or that in the folder `deep_model`.
    deep: bool = False
    deep_model: str | Model | None = None
    # What a sample of the run's peptides showed, from which the network models take their priors.
    run_counts: RunCounts = RunCounts()
    # Whether each peptide is read from several spectra at once. The sequencer sets this for its groups.
    joint: bool = False

    def __post_init__(self) -> None:
        # Options key the workers' caches, so lists become tuples.
        for name in ("fixed_modifications", "variable_modifications", "isotope_errors", "charges"):
            values = getattr(self, name)
            values = [values] if isinstance(values, str | int) else values
            object.__setattr__(self, name, tuple(dict.fromkeys(values)))
        parse_enzyme(self.enzyme)
        parse_tolerance(self.precursor_tolerance)
        if self.fragment_tolerance is not None:
            parse_tolerance(self.fragment_tolerance)
        self.alphabet()
        if self.effort not in EFFORTS:
            raise UserError(f"setting effort must be one of {', '.join(EFFORTS)}, but got '{self.effort}'")
        _require_within("isotope_errors", self.isotope_errors, ISOTOPE_ERRORS[0], ISOTOPE_ERRORS[-1])
        _require_within("charges", self.charges, 1, MAX_CHARGE)
        _require_within("top", (self.top,), 1, MAX_CANDIDATES)
        _require_within("max_gaps", (self.max_gaps,), 0, 10)
        if self.candidates is not None:
            _require_within("candidates", (self.candidates,), 1, MAX_CANDIDATES)
        if self.set_accuracy is not None:
            _require_within("set_accuracy", (self.set_accuracy,), 0, 1)

    def alphabet(self) -> Alphabet:
        return Alphabet(self.fixed_modifications, self.variable_modifications)


def _require_within(name: str, values: tuple[float, ...], low: int, high: int) -> None:
    if not values or not all(low <= value <= high for value in values):
        given = ", ".join(map(str, values)) or "nothing"
        raise UserError(f"setting {name} must be from {low} to {high}, but got {given}")

"""Simulated HCD spectra of two mirror digests of the same proteins."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from denovo_spark.chemistry.enzymes import ENZYMES
from denovo_spark.chemistry.peptide import Peptide
from denovo_spark.errors import UserError
from denovo_spark.mirror.types import MirrorType, Proteases, proteases_of, require_plain_flanks
from denovo_spark.search.options import SearchOptions
from denovo_spark.simulation.mirror_derived import Spectrum, as_digest, move_flank
from denovo_spark.simulation.peptides import digest, likely_charges, modify
from denovo_spark.simulation.spectra import simulate_spectra

_CORES_A_BATCH = 2000


class _Mirror(NamedTuple):
    core: str
    kind: MirrorType


def simulate_mirror_digests(
    proteins: Sequence[str],
    count: int,
    options: SearchOptions,
    rng: np.random.Generator,
    unpaired: float = 0.4,
    isotope_error_rate: float = 0.0,
) -> Iterator[tuple[pa.Table, pa.Table]]:
    """About `count` spectra, in batches of the C-terminal and the N-terminal digest of `options.enzyme`.

    Both have the immonium ions and low-mass background of the HCD profile, which unrelated spectra share.
    """
    require_plain_flanks(options)
    mirrors = _mirrors(proteins, proteases_of(options.enzyme), rng)
    if not mirrors:
        raise UserError("the proteins give no mirror peptides of 7 to 25 residues")
    pairs = round(count * (1 - unpaired) / 2)
    # Which sides see each core: both, or one of the two.
    seen = np.ones((max(count - pairs, 1), 2), np.bool_)
    seen[pairs::2, 0] = seen[pairs + 1 :: 2, 1] = False
    seen, order, written = rng.permutation(seen), rng.permutation(len(mirrors)), [0, 0]
    for start in range(0, len(seen), _CORES_A_BATCH):
        rows = np.arange(start, min(start + _CORES_A_BATCH, len(seen)))
        chosen = [mirrors[row] for row in order[rows % len(order)]]
        cores = modify((mirror.core for mirror in chosen), options.alphabet(), rng)
        tables = []
        for side, name in enumerate(("c_term", "n_term")):
            members = [(cores[at], chosen[at].kind) for at in np.flatnonzero(seen[rows, side])]
            spectra = _simulate_side(members, side, rng, isotope_error_rate, sum(written))
            tables.append(as_digest(spectra, name, rng, written[side]))
            written[side] += len(spectra)
        yield tables[0], tables[1]


def _mirrors(proteins: Sequence[str], proteases: Proteases, rng: np.random.Generator) -> list[_Mirror]:
    """Each digest misses its own cleavages. Types D to G come from the proteins' ends."""
    a_peptides, b_peptides = (
        digest(proteins, ENZYMES[name], rng) for name in (proteases.c_term, proteases.n_term)
    )
    in_b = set(b_peptides)
    return [
        _Mirror(core, kind)
        for peptide in a_peptides
        for kind in proteases.types
        if peptide.endswith(kind.a_flank)
        and kind.b_flank + (core := peptide.removesuffix(kind.a_flank)) in in_b
    ]


def _simulate_side(
    members: list[tuple[Peptide, MirrorType]],
    side: int,
    rng: np.random.Generator,
    isotope_error_rate: float,
    first: int,
) -> list[Spectrum]:
    """The profile knows tryptic peptides alone, so any other is simulated with a flank that is then moved."""
    peptides = [
        Peptide(core.sequence + (kind.a_flank or kind.b_flank), (*core.shifts, 0.0)) for core, kind in members
    ]
    batch = simulate_spectra(
        peptides,
        likely_charges(peptides, rng),
        "hcd",
        rng,
        isotope_error_rate=isotope_error_rate,
        first_index=first,
    )
    return [
        spectrum if side == 0 and kind.a_flank else move_flank(spectrum, kind.b_flank if side else "", rng)
        for spectrum, (_, kind) in zip(batch.to_pylist(), members, strict=True)
    ]

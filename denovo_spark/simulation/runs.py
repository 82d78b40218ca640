"""A whole simulated run: a digest, and spectra of its peptides in batches."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from denovo_spark.chemistry.enzymes import parse_enzyme
from denovo_spark.errors import UserError
from denovo_spark.search.options import SearchOptions
from denovo_spark.simulation.peptides import digest, likely_charges, modify
from denovo_spark.simulation.profiles import Profile
from denovo_spark.simulation.spectra import simulate_spectra

_PRECURSORS_A_BATCH = 2000


def simulate_run(
    proteins: Sequence[str],
    count: int,
    fragmentations: Sequence[str | Profile],
    options: SearchOptions,
    rng: np.random.Generator,
    isotope_error_rate: float = 0.0,
) -> Iterator[pa.RecordBatch]:
    """`count` precursors, with a scan for each fragmentation. No peptide comes again before all have come."""
    sequences = digest(proteins, parse_enzyme(options.enzyme), rng)
    if not sequences:
        raise UserError(f"the proteins give no peptide of 7 to 25 residues with the enzyme {options.enzyme}")
    order, alphabet = rng.permutation(len(sequences)), options.alphabet()
    for start in range(0, count, _PRECURSORS_A_BATCH):
        rows = order[np.arange(start, min(start + _PRECURSORS_A_BATCH, count)) % len(order)]
        peptides = modify((sequences[row] for row in rows), alphabet, rng)
        yield simulate_spectra(
            peptides,
            likely_charges(peptides, rng),
            fragmentations,
            rng,
            isotope_error_rate=isotope_error_rate,
            first_index=start * len(fragmentations),
        )

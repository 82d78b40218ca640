"""A q-value that needs no database: the mean of 1 - probability over the peptides at least as probable.

Probabilities are put on levels, and their errors summed as integers, by operations that are exact in numpy
and in Spark alike. So the result depends neither on the order of the rows nor on who computes it.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

# The level is that of the fourth root, which parts probabilities near 0 as well as those near 1.
LEVELS = 2**16
ERROR_UNITS = 2**30
SUGGESTED_Q_VALUE = 0.05


def estimate_q_values(probability: np.ndarray) -> np.ndarray:
    """NaN takes no part, and gives NaN."""
    known = ~np.isnan(probability)
    chance = probability[known].clip(0, 1)
    levels, level = np.unique(-np.floor(np.sqrt(np.sqrt(chance)) * LEVELS), return_inverse=True)
    errors = np.zeros(len(levels), np.int64)
    np.add.at(errors, level, np.floor((1 - chance) * ERROR_UNITS).astype(np.int64))
    q_values = np.full(len(probability), np.nan)
    q_values[known] = (errors.cumsum() / np.bincount(level).cumsum() / ERROR_UNITS)[level]
    return q_values


def fill_q_values(psms: pa.Table) -> pa.Table:
    """Fill in `q_value`, for the peptides of rank 1."""
    counted = pc.and_(pc.equal(psms["rank"], 1), psms["peptide"].is_valid())
    q_values = estimate_q_values(pc.if_else(counted, psms["probability"], None).to_numpy())
    column = psms.schema.get_field_index("q_value")
    return psms.set_column(column, "q_value", pa.array(q_values, from_pandas=True))

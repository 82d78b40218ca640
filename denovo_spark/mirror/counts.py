"""What follows from a whole run's counts of target and decoy pairs.

The tables here are histograms, with the columns `targets` and `decoys`. They stay small in any run.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

TRAITS = ("type", "isotope_offset", "error_bin")
# Decoys to a target among the strong pairs, at most. Among weaker ones, chance would swamp a rare type.
_STRONG_DECOY_SHARE = 0.1
# Below the score at which there are so many decoys, and so many to a target, no pair is worth ranking.
_HOPELESS_DECOYS, _HOPELESS_DECOY_SHARE = 1000, 0.3


class Priors(NamedTuple):
    # For each trait and each of its values: the log of its share against that of the commonest value.
    log_shares: dict[str, dict[str | int, float]]
    least_score: float


def estimate_priors(counts: pd.DataFrame) -> Priors:
    """From counts by the traits and by `level`, which is minus ln p rounded down.

    All types have about as many candidates, but types D to G, isotope offsets and large precursor errors have
    few true pairs. Their shares are counted among the strong pairs, as targets less decoys.
    """
    above = _at_or_above(counts, counts["level"])
    strong_from = above.index[above["decoys"] <= _STRONG_DECOY_SHARE * above["targets"]].min()
    true = (counts["targets"] - counts["decoys"]) * (counts["level"] >= strong_from)
    log_shares, score = {}, counts["level"].astype(float)
    for trait in TRAITS:
        # One is added, so that no value is ruled out.
        of_value = true.groupby(counts[trait]).sum().clip(lower=0) + 1
        log_shares[trait] = np.log(of_value / of_value.max()).to_dict()
        score += counts[trait].map(log_shares[trait]).astype(float)
    above = _at_or_above(counts, np.floor(score))
    is_hopeless = above["decoys"] >= np.maximum(_HOPELESS_DECOYS, _HOPELESS_DECOY_SHARE * above["targets"])
    return Priors(log_shares, max(above.index[is_hopeless], default=-np.inf))


def pair_q_values(counts: pd.DataFrame, decoy_weight: float) -> np.ndarray:
    """For counts by `type` and `level`: the higher of the q-values among all the pairs and within the type.

    A type's estimate leaves out its best decoy, or one decoy could rule out all the pairs of a rare type.
    """

    def q_values(rows: pd.DataFrame, added: float) -> pd.Series:
        above = _at_or_above(rows, rows["level"])
        false = (decoy_weight * above["decoys"] + added).clip(lower=0)
        rate = (false / above["targets"]).fillna(1).clip(upper=1)
        return rows["level"].map(rate[::-1].cummin())

    in_types = [q_values(rows, -decoy_weight) for _, rows in counts.groupby("type")]
    return pd.concat([q_values(counts, 1), *in_types]).groupby(level=0).max()[counts.index].to_numpy(float)


def _at_or_above(counts: pd.DataFrame, level: pd.Series) -> pd.DataFrame:
    """Running totals, from the highest level down."""
    return counts[["targets", "decoys"]].groupby(level).sum()[::-1].cumsum()

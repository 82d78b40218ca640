"""Everything in pairing that is fitted. `python -m scripts.fit_mirror` writes the file."""

import functools
import json
from importlib import resources
from typing import NamedTuple

import numpy as np

from denovo_spark.scoring.network.dense import dense

FORMAT_VERSION = 1
# The weights and the bias of each layer.
Network = list[tuple[np.ndarray, np.ndarray]]


class Weights(NamedTuple):
    # The log odds that a fragment is a b or y ion.
    fragment: Network
    # A candidate is shortlisted if its evidence in the index, times these, is not negative.
    shortlist: np.ndarray
    # Minus ln p of a shortlisted pair.
    pair: Network
    # False targets to a decoy. Isomers and co-isolated peptides fit a mirror type more often than one a CH2
    # away.
    decoy_weight: float

    def to_json(self) -> str:
        def rounded(values: np.ndarray) -> list:
            return values.astype(np.float64).round(5).tolist()

        return json.dumps({"version": FORMAT_VERSION, **self._asdict()}, default=rounded) + "\n"


@functools.cache
def shipped_weights() -> Weights:
    stored = json.loads(resources.files("denovo_spark.mirror").joinpath("data/weights.json").read_bytes())
    fragment, pair = (
        [(np.array(weight, np.float32), np.array(bias, np.float32)) for weight, bias in stored[name]]
        for name in ("fragment", "pair")
    )
    return Weights(fragment, np.array(stored["shortlist"]), pair, stored["decoy_weight"])


def predict(network: Network, rows: np.ndarray) -> np.ndarray:
    for depth, (weight, bias) in enumerate(network, 1):
        rows = dense(rows, weight, bias, relu=depth < len(network))
    return rows[:, 0].astype(np.float64)

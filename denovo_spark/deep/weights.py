"""A decoder as a stored model: the network's weights and the ranker's, as plain arrays."""

from collections.abc import Mapping

import numpy as np
import torch

from denovo_spark.chemistry.ions import IonType
from denovo_spark.chemistry.tolerance import Tolerance
from denovo_spark.deep.device import choose_device
from denovo_spark.deep.matching import TERMINAL_IONS
from denovo_spark.deep.network import ARCHITECTURE, Network
from denovo_spark.deep.ranker import WEIGHT_NAMES
from denovo_spark.errors import UserError
from denovo_spark.models.store import DECODER, Model

_NETWORK, _RANKER = "network.", "ranker."


def as_model(name: str, tolerance: Tolerance, network: Network, ranker: Mapping[str, np.ndarray]) -> Model:
    arrays = {_NETWORK + key: values.cpu().numpy().copy() for key, values in network.state_dict().items()}
    arrays |= {_RANKER + key: values for key, values in ranker.items()}
    ions = tuple(IonType(ion, not end, charge, offset) for ion, end, charge, offset in TERMINAL_IONS)
    return Model(name, DECODER, tolerance, ions, {"architecture": ARCHITECTURE}, arrays)


def network_of(model: Model) -> Network:
    if model.parameters.get("architecture") != ARCHITECTURE:
        raise UserError(f"decoder '{model.name}' has an architecture that needs another denovo-spark")
    # Made without values, which also leaves the caller's random state alone.
    with torch.device("meta"):
        network = Network()
    try:
        weights = {
            key: torch.tensor(values, dtype=torch.float32) for key, values in _part(model, _NETWORK).items()
        }
        network.load_state_dict(weights, assign=True)
    except (RuntimeError, TypeError) as error:
        raise UserError(f"decoder '{model.name}' is damaged: its arrays do not fit its network") from error
    return network.to(choose_device()).eval()


def ranker_of(model: Model) -> dict[str, np.ndarray]:
    ranker = _part(model, _RANKER)
    if set(ranker) != WEIGHT_NAMES:
        raise UserError(f"decoder '{model.name}' is damaged: its arrays do not fit its ranker")
    return ranker


def _part(model: Model, prefix: str) -> dict[str, np.ndarray]:
    return {
        key.removeprefix(prefix): values for key, values in model.arrays.items() if key.startswith(prefix)
    }

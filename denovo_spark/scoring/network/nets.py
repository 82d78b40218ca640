"""The shape of each network and its forward pass, written once for sequencing and for training."""

import numpy as np

from denovo_spark.scoring.network.layers import Layers, Tensor
from denovo_spark.scoring.network.peptide_features import (
    BOND_CODES,
    READING_FEATURES,
    RESIDUE_FEATURES,
    WINDOW_CODES,
    RankerInput,
)
from denovo_spark.scoring.network.residues import RESIDUE_CLASSES
from denovo_spark.scoring.network.site_features import site_feature_count
from denovo_spark.scoring.network.views import GATE_FEATURES

# Bump on any change to a feature or a forward pass, and keep the old one: stored models depend on it.
ARCHITECTURE = 1
FILTER_IONS = 9
PRESENCE_FEATURES = 14
RESIDUE_CONFIDENCE_FEATURES = 7
_SITE, _BOND, _RESIDUE, _WINDOW, _HEAD = 128, 96, 96, 64, 64


def layer_shapes(ion_count: int) -> dict[str, tuple[int, int]]:
    """Inputs and outputs of each linear layer. A model's arrays decide the widths when it runs."""
    return {
        **_perceptron_shapes("gate", GATE_FEATURES, 48, 32, 1),
        **_perceptron_shapes("filter", site_feature_count(min(ion_count, FILTER_IONS)), 32, 16, 1),
        **_perceptron_shapes("site", site_feature_count(ion_count), 96, 64, 1 + 2 * RESIDUE_CLASSES),
        "ranker.site": (site_feature_count(ion_count), _SITE),
        "ranker.bond": (_SITE, _BOND),
        "ranker.bond_sides": (_BOND, 2 * _RESIDUE),
        "ranker.residue": (RESIDUE_FEATURES, _RESIDUE),
        "ranker.residue_places": (_RESIDUE, 3 * _WINDOW),
        "ranker.window": (_WINDOW, 2),
        **_perceptron_shapes("ranker.head", _WINDOW + READING_FEATURES, _HEAD, _HEAD // 2, 1),
        **_perceptron_shapes("presence", PRESENCE_FEATURES, 16, 8, 1),
        **_perceptron_shapes("residue_confidence", RESIDUE_CONFIDENCE_FEATURES, 16, 8, 1),
    }


def embedding_shapes() -> dict[str, tuple[int, int]]:
    return {"ranker.bond_codes": (BOND_CODES, _SITE), "ranker.window_codes": (WINDOW_CODES, _WINDOW)}


def _perceptron_shapes(name: str, *widths: int) -> dict[str, tuple[int, int]]:
    return {f"{name}.{layer}": shape for layer, shape in enumerate(zip(widths, widths[1:], strict=False))}


def perceptron(layers: Layers, name: str, rows: Tensor) -> Tensor:
    hidden = layers.linear(f"{name}.1", layers.linear(f"{name}.0", rows, relu=True), relu=True)
    return layers.linear(f"{name}.2", hidden)


def rank_readings(layers: Layers, given: RankerInput) -> tuple[Tensor, Tensor]:
    """A score for each reading, and for each of its residues the log odds that it is right.

    Every product is taken before rows are gathered, so its cost is that of the distinct rows.
    """

    def gather(table: Tensor, index: np.ndarray) -> Tensor:
        width = index.shape[1] if index.ndim == 2 else 1
        return layers.gather_sum(table, index.ravel(), np.arange(0, index.size + 1, width))

    def gather_by_place(name: str, rows: Tensor, index: np.ndarray) -> Tensor:
        places = index.shape[1]
        table = layers.linear(name, rows).reshape(places * len(rows), -1)
        return gather(table, places * index + np.arange(places))

    bonds = gather(layers.linear("ranker.site", given.sites), given.bond_site)
    bonds += gather(layers.weight("ranker.bond_codes"), given.bond_codes)
    bonds = layers.linear("ranker.bond", layers.relu(bonds), relu=True)
    residues = gather_by_place("ranker.bond_sides", bonds, given.residue_bonds)
    residues += layers.linear("ranker.residue", given.residues)
    windows = gather_by_place("ranker.residue_places", layers.relu(residues), given.window_residues)
    windows += gather(layers.weight("ranker.window_codes"), given.window_codes)
    windows = layers.relu(windows)
    gain_and_odds = layers.linear("ranker.window", windows)
    pooled = layers.gather_sum(windows, given.windows, given.offsets) / 8
    whole = perceptron(layers, "ranker.head", layers.concatenate((pooled, given.readings), axis=1))
    gain = layers.gather_sum(gain_and_odds, given.windows, given.offsets)
    return whole[:, 0] + gain[:, 0], gather(gain_and_odds, given.windows)[:, 1]

"""The shape of each network and its forward pass, written once for sequencing and for training."""

import numpy as np

from denovo_spark.scoring.network.finalists import (
    FINAL_BOND_FEATURES,
    FINAL_READING_FEATURES,
    STYLE_FEATURES,
    Finalists,
    compare,
)
from denovo_spark.scoring.network.gate import GATE_FEATURES
from denovo_spark.scoring.network.ladders import CHANNELS
from denovo_spark.scoring.network.layers import Layers, Tensor
from denovo_spark.scoring.network.peptide_features import (
    BOND_CODES,
    READING_FEATURES,
    RESIDUE_FEATURES,
    WINDOW_CODES,
    RankerInput,
)
from denovo_spark.scoring.network.residues import RESIDUE_CLASSES
from denovo_spark.scoring.network.roles import ROLE_FEATURES
from denovo_spark.scoring.network.scene import CONTEXT_FEATURES
from denovo_spark.scoring.network.site_features import PLACE_FEATURES, site_feature_count
from denovo_spark.scoring.network.surroundings import NEAR_CODES, NEAR_COLUMNS, SURROUNDING_CODES
from denovo_spark.spectra.batch import owners_of

# Bump on any change to a feature or a forward pass, and keep the old one: stored models depend on it.
# Architecture 1 has a site filter in place of the role network, no final ranker, and knows one effort.
ARCHITECTURE = 2
FILTER_IONS, PROPOSING_IONS = 9, 6
_SITE, _BOND, _RESIDUE, _WINDOW, _HEAD = 64, 64, 64, 32, 64
_EXPECTATION, _FINAL, _MIXING_LAYERS = 128, 96, 2
_PRESENCE_FEATURES, _RESIDUE_CONFIDENCE_FEATURES = 19, 12


def layer_shapes(ion_count: int) -> dict[str, tuple[int, int]]:
    """Inputs and outputs of each linear layer. A model's arrays decide the widths when it runs."""
    site_features, proposing = site_feature_count(ion_count), min(ion_count, PROPOSING_IONS)
    return {
        **_perceptron_shapes("gate", GATE_FEATURES, 48, 32, 1),
        **_perceptron_shapes("role", ROLE_FEATURES, 48, 32, proposing),
        **_perceptron_shapes("site", site_features + proposing, 96, 64, 1 + 2 * RESIDUE_CLASSES),
        "ranker.site": (site_features, _SITE),
        "ranker.bond": (_SITE, _BOND),
        "ranker.bond_sides": (_BOND, 2 * _RESIDUE),
        "ranker.residue": (RESIDUE_FEATURES, _RESIDUE),
        "ranker.residue_places": (_RESIDUE, 3 * _WINDOW),
        "ranker.window": (_WINDOW, 2),
        **_perceptron_shapes("ranker.head", _WINDOW + READING_FEATURES, _HEAD, _HEAD // 2, 1),
        "expectation.style": (STYLE_FEATURES, _EXPECTATION),
        "expectation.place": (PLACE_FEATURES, _EXPECTATION),
        **_perceptron_shapes("expectation", _EXPECTATION, _EXPECTATION, _EXPECTATION, 2 * CHANNELS),
        "final.context": (CONTEXT_FEATURES, _FINAL),
        "final.bond": (FINAL_BOND_FEATURES, _FINAL),
        **{f"final.mix{layer}": (_FINAL, 3 * _FINAL) for layer in range(_MIXING_LAYERS)},
        "final.top": (_FINAL, _FINAL),
        "final.window": (_FINAL, 2),
        **_perceptron_shapes("final.head", _FINAL + FINAL_READING_FEATURES, _HEAD, _HEAD // 2, 1),
        **_perceptron_shapes("presence", _PRESENCE_FEATURES, 24, 12, 1),
        **_perceptron_shapes("residue_confidence", _RESIDUE_CONFIDENCE_FEATURES, 16, 8, 1),
    }


def embedding_shapes() -> dict[str, tuple[int, int]]:
    return {
        "ranker.bond_codes": (BOND_CODES, _SITE),
        "ranker.window_codes": (WINDOW_CODES, _WINDOW),
        "expectation.codes": (SURROUNDING_CODES, _EXPECTATION),
        "final.codes": (NEAR_CODES, _FINAL),
    }


def array_names(architecture: int) -> list[str]:
    names = [
        *(f"{name}.{part}" for name in layer_shapes(0) for part in ("weight", "bias")),
        *embedding_shapes(),
    ]
    if architecture > 1:
        return names
    return [
        name.replace("role.", "filter.") for name in names if not name.startswith(("expectation.", "final."))
    ]


def _perceptron_shapes(name: str, *widths: int) -> dict[str, tuple[int, int]]:
    return {f"{name}.{layer}": shape for layer, shape in enumerate(zip(widths, widths[1:], strict=False))}


def perceptron(layers: Layers, name: str, rows: Tensor) -> Tensor:
    hidden = layers.linear(f"{name}.1", layers.linear(f"{name}.0", rows, relu=True), relu=True)
    return layers.linear(f"{name}.2", hidden)


def rank_readings(layers: Layers, given: RankerInput) -> tuple[Tensor, Tensor]:
    """A score for each reading, and for each of its residues the log odds that it is right.

    Every product is taken before rows are gathered, so its cost is that of the distinct rows.
    """
    bonds = layers.gather(layers.linear("ranker.site", given.sites), given.bond_site[:, None])
    bonds = layers.gather(layers.weight("ranker.bond_codes"), given.bond_codes, bonds, relu=True)
    bonds = layers.linear("ranker.bond", bonds, relu=True)
    residues = layers.linear("ranker.residue", given.residues)
    residues = _add_by_place(layers, "ranker.bond_sides", bonds, given.residue_bonds, residues)
    windows = layers.gather(layers.weight("ranker.window_codes"), given.window_codes[:, None])
    windows = _add_by_place(layers, "ranker.residue_places", residues, given.window_residues, windows)
    score, odds = _read_out(layers, "ranker", windows, given.windows, given.offsets, given.readings)
    return score, layers.gather(odds, given.windows[:, None])[:, 1]


def expect_ions(layers: Layers, given: Finalists) -> Tensor:
    """[bond, 2 * CHANNELS]: the log odds that each channel has a peak, then its height if it has."""
    hidden = layers.linear("expectation.place", given.place)
    hidden = layers.gather(
        layers.linear("expectation.style", given.style), owners_of(given.offsets)[:, None], hidden
    )
    hidden = layers.gather(layers.weight("expectation.codes"), given.codes, hidden, relu=True)
    return perceptron(layers, "expectation", hidden)


def rank_finalists(layers: Layers, given: Finalists, expected: np.ndarray) -> tuple[Tensor, Tensor]:
    """As `rank_readings`. Each mixing layer lets a bond see one more bond on each side."""
    reading, bond = owners_of(given.offsets), np.arange(len(expected))
    first, last = given.offsets[reading], given.offsets[reading + 1] - 1
    neighbours = np.column_stack((np.maximum(bond - 1, first), bond, np.minimum(bond + 1, last)))
    hidden = layers.linear("final.bond", compare(given, expected))
    context = layers.linear("final.context", given.readings[:, :CONTEXT_FEATURES])
    hidden = layers.gather(context, reading[:, None], hidden)
    hidden = layers.gather(layers.weight("final.codes"), given.codes[:, :NEAR_COLUMNS], hidden, relu=True)
    for layer in range(_MIXING_LAYERS):
        hidden = _add_by_place(layers, f"final.mix{layer}", hidden, neighbours, hidden)
    hidden = layers.linear("final.top", hidden, relu=True)
    score, odds = _read_out(layers, "final", hidden, bond, given.offsets, given.readings)
    return score, layers.gather(odds, bond[bond < last, None])[:, 1]


def _add_by_place(layers: Layers, name: str, rows: Tensor, index: np.ndarray, onto: Tensor) -> Tensor:
    """A convolution: each column of `index` takes its rows through its own part of the layer."""
    places = index.shape[1]
    table = layers.linear(name, rows).reshape(places * len(rows), -1)
    return layers.gather(table, places * index + np.arange(places), onto, relu=True)


def _read_out(
    layers: Layers, name: str, rows: Tensor, index: np.ndarray, offsets: np.ndarray, readings: np.ndarray
) -> tuple[Tensor, Tensor]:
    """Each reading's score, from its rows' gains and from their sum; and each row's gain and odds."""
    gain_and_odds = layers.linear(f"{name}.window", rows)
    pooled = layers.gather_sum(rows, index, offsets) / 8
    whole = perceptron(layers, f"{name}.head", layers.concatenate((pooled, readings), axis=1))
    return whole[:, 0] + layers.gather_sum(gain_and_odds, index, offsets)[:, 0], gain_and_odds

"""Beam search from both ends of each target, one residue at a time, under the knapsack mask."""

from typing import NamedTuple

import numpy as np

from denovo_spark.deep.decoder import Decoder
from denovo_spark.deep.options import CONTINUES, FINISHES
from denovo_spark.deep.scene import Scene
from denovo_spark.deep.types import Lanes, Steps
from denovo_spark.spectra.batch import offsets_of

WIDTH = 10
# A string is dropped once its log probability is this far under its lane's best.
_MARGIN = 7.0


class Decoded(NamedTuple):
    """Peptides that fit their targets, from the N-terminus on. Both directions may give the same one."""

    target: np.ndarray
    backward: np.ndarray
    log_probability: np.ndarray
    # The mean of its residues' probabilities, which is MirrorNovo's score.
    score: np.ndarray
    offsets: np.ndarray
    tokens: np.ndarray


class _Strings(NamedTuple):
    lane: np.ndarray
    log_probability: np.ndarray
    probability_sum: np.ndarray
    # [string, position], in the order of reading.
    tokens: np.ndarray


def decode(decoder: Decoder, scene: Scene, width: int = WIDTH) -> Decoded:
    """The `width` likeliest peptides of each target in each direction, or as many as come near the best."""
    network, lane = decoder.network, np.arange(2 * len(scene.mass))
    target, backward = np.divmod(lane, 2)
    lanes, encoding = Lanes(target, backward, scene.mass[target], scene.slack[target]), network.encode(scene)
    strings = _Strings(lane, np.zeros(len(lane)), np.zeros(len(lane)), np.zeros((len(lane), 0), np.int64))
    state, best_finished, finished = encoding.state[network.tensor(target)], np.full(len(lane), -np.inf), []
    while len(strings.lane):
        count, length = strings.tokens.shape
        steps = Steps(strings.lane, length * np.arange(count), np.full(count, length), strings.tokens.ravel())
        sight = decoder.look(scene, encoding, lanes, steps)
        log_share = decoder.judge(sight, state).log_share.cpu().numpy()
        ended, *_ = _extend(strings, log_share, sight.outcome == FINISHES, best_finished, width)
        finished.append(ended)
        np.maximum.at(best_finished, ended.lane, ended.log_probability)
        strings, parent, token = _extend(strings, log_share, sight.outcome == CONTINUES, best_finished, width)
        perceived = decoder.perceive(sight, parent, token, backward[strings.lane])
        state = network.advance(state[network.tensor(parent)], perceived)
    return _gather(finished, lanes, best_finished, width)


def _extend(
    strings: _Strings, log_share: np.ndarray, allowed: np.ndarray, rival: np.ndarray, width: int
) -> tuple[_Strings, np.ndarray, np.ndarray]:
    """The best strings of each lane that are one residue longer, with their parents and last tokens."""
    parent, token = np.nonzero(allowed)
    total = strings.log_probability[parent] + log_share[parent, token]
    kept = _best_of_each(strings.lane[parent], total, rival, width)
    parent, token = parent[kept], token[kept]
    longer = _Strings(
        strings.lane[parent],
        total[kept],
        strings.probability_sum[parent] + np.exp(log_share[parent, token]),
        np.column_stack((strings.tokens[parent], token)),
    )
    return longer, parent, token


def _best_of_each(lane: np.ndarray, value: np.ndarray, rival: np.ndarray, width: int) -> np.ndarray:
    best = rival.copy()
    np.maximum.at(best, lane, value)
    near = np.flatnonzero(value > best[lane] - _MARGIN)
    order = near[np.lexsort((-value[near], lane[near]))]
    return order[np.arange(len(order)) - np.searchsorted(lane[order], lane[order]) < width]


def _gather(finished: list[_Strings], lanes: Lanes, best: np.ndarray, width: int) -> Decoded:
    lane, log_probability, probability_sum = (
        np.concatenate([strings[field] for strings in finished]) for field in range(3)
    )
    rows = [row for strings in finished for row in strings.tokens]
    kept = _best_of_each(lane, log_probability, best, width)
    target, backward = lanes.target[lane[kept]], lanes.backward[lane[kept]]
    peptides = [rows[row][:: 1 - 2 * way] for row, way in zip(kept, backward, strict=True)]
    lengths = np.array([len(peptide) for peptide in peptides], np.int64)
    tokens = np.concatenate([np.zeros(0, np.int64), *peptides])
    score = probability_sum[kept] / lengths
    return Decoded(target, backward, log_probability[kept], score, offsets_of(lengths), tokens)

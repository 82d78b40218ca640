"""The network at work on one alphabet: a step of many lanes at once, and whole peptides that are given."""

from typing import NamedTuple

import numpy as np
import torch

from denovo_spark.chemistry.alphabet import TokenArrays
from denovo_spark.deep.knapsack import make_knapsack
from denovo_spark.deep.matching import look_ahead, make_pairs, match_ions
from denovo_spark.deep.network import Encoding, Network
from denovo_spark.deep.options import REFUSED, list_options
from denovo_spark.deep.scene import Scene
from denovo_spark.deep.types import Lanes, Links, Steps
from denovo_spark.search.hypotheses import MAX_PEPTIDE_MASS
from denovo_spark.spectra.batch import offsets_of, owners_of

# The logit of an option that the knapsack refuses. It is finite so that no sum becomes NaN.
_NEVER = -50.0


class Sight(NamedTuple):
    """What the network is given at some steps."""

    # [step, token]
    outcome: np.ndarray
    evidence: torch.Tensor
    features: np.ndarray


class Verdict(NamedTuple):
    # The log probability of an option among those of its step.
    log_share: torch.Tensor
    # Its log odds whatever the others are. A step with no good option shows here, and not in the share.
    odds: torch.Tensor


class Decoder:
    def __init__(self, network: Network, tokens: TokenArrays) -> None:
        self.network, self.tokens = network, tokens
        self._knapsack, self._pairs = make_knapsack(tokens, MAX_PEPTIDE_MASS + 10), make_pairs(tokens)

    def look(self, scene: Scene, encoding: Encoding, lanes: Lanes, steps: Steps) -> Sight:
        targets, peaks = scene.targets, scene.peaks
        outcome, options, read = list_options(targets, lanes, steps, self.tokens, self._knapsack)
        matches = match_ions(peaks, targets, lanes, steps, self.tokens.mass, outcome)
        ahead = Links(*look_ahead(peaks, scene.merit, targets, lanes, steps, read, self._pairs, outcome))
        evidence = self.network.weigh(scene, encoding, matches, ahead, options)
        return Sight(outcome, evidence, _describe_steps(scene, lanes, steps, read))

    def judge(self, sight: Sight, state: torch.Tensor) -> Verdict:
        """[step, token]"""
        logits = self.network.judge(sight.evidence, state, sight.features, self.tokens.letter)
        logits = logits.masked_fill(self.network.tensor(sight.outcome == REFUSED)[:, :, None], _NEVER)
        return Verdict(logits[:, :, 0].log_softmax(1), logits[:, :, 1])

    def perceive(
        self, sight: Sight, step: np.ndarray, token: np.ndarray, backward: np.ndarray
    ) -> torch.Tensor:
        option = self.network.tensor(step * len(self.tokens.mass) + token)
        evidence = sight.evidence.flatten(0, 1).index_select(0, option)
        return self.network.perceive(evidence, backward, self.tokens.letter[token])

    def follow(
        self, scene: Scene, lanes: Lanes, lane: np.ndarray, offsets: np.ndarray, tokens: np.ndarray
    ) -> tuple[Verdict, np.ndarray]:
        """Read peptide `p`, given from its N-terminus, in `lane[p]`. Those that begin alike share steps.

        Gives the verdict on every step, and the step at which each given residue is an option.
        """
        peptide, position = owners_of(offsets), np.arange(len(tokens))
        reverse = offsets[peptide] + offsets[peptide + 1] - 1 - position
        order = np.where(lanes.backward[lane[peptide]], reverse, position)
        steps, levels, step_of = _share_steps(lane, offsets, tokens[order], len(self.tokens.mass))
        encoding = self.network.encode(scene)
        sight = self.look(scene, encoding, lanes, steps)
        last = (steps.start + steps.length - 1)[levels[1] :]
        parent, backward = step_of[last], lanes.backward[steps.lane[levels[1] :]]
        perceived = self.perceive(sight, parent, steps.tokens[last], backward)
        states = [encoding.state[self.network.tensor(lanes.target[steps.lane[: levels[1]]])]]
        for level, given in enumerate(perceived.split(np.diff(levels)[1:].tolist()) if len(last) else ()):
            rows = parent[levels[level + 1] - levels[1] : levels[level + 2] - levels[1]] - levels[level]
            states.append(self.network.advance(states[-1].index_select(0, self.network.tensor(rows)), given))
        return self.judge(sight, torch.cat(states)), step_of[order]


def _share_steps(
    lane: np.ndarray, offsets: np.ndarray, tokens: np.ndarray, token_count: int
) -> tuple[Steps, np.ndarray, np.ndarray]:
    """The distinct steps by rising length, the offsets of each length, and the step before each residue."""
    lengths, step_of = np.diff(offsets), np.empty(len(tokens), np.int64)
    alive, key, owners, count = np.arange(len(lane)), lane, [], 0
    for length in range(lengths.max()):
        _, first, step = np.unique(key, return_index=True, return_inverse=True)
        owners.append(alive[first])
        step_of[offsets[alive] + length] = count + step
        count += len(first)
        goes_on = lengths[alive] > length + 1
        alive, key = alive[goes_on], (step * token_count + tokens[offsets[alive] + length])[goes_on]
    owner, levels = np.concatenate(owners), offsets_of(np.array([len(each) for each in owners]))
    return Steps(lane[owner], offsets[owner], owners_of(levels), tokens), levels, step_of


def _describe_steps(scene: Scene, lanes: Lanes, steps: Steps, read: np.ndarray) -> np.ndarray:
    target, backward, mass, slack = (column[steps.lane] for column in lanes)
    offsets = scene.targets.view_offsets
    views = np.diff(offsets)
    columns = [
        1 - backward,
        backward,
        slack == 0,
        steps.length == 0,
        steps.length == 1,
        np.log((read + 100) / 700),
        np.log((np.maximum(mass - read, 0) + 100) / 700),
        views[target] > 1,
        (np.add.reduceat(scene.view_features, offsets[:-1]) / views[:, None])[target],
    ]
    return np.column_stack(columns).astype(np.float32)

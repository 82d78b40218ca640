"""Fit the network to read true peptides in both directions."""

import logging
import time
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from denovo_spark.chemistry.tolerance import Tolerance
from denovo_spark.deep.checkpoints import Checkpoint
from denovo_spark.deep.decoder import Decoder
from denovo_spark.deep.device import fast_arithmetic
from denovo_spark.deep.lessons import Exercise, Teacher
from denovo_spark.deep.network import ARCHITECTURE, Network
from denovo_spark.deep.scene import make_scene
from denovo_spark.deep.types import Lanes
from denovo_spark.search.engine import Engine
from denovo_spark.spectra.batch import owners_of, take_lists
from denovo_spark.training.examples import Example

log = logging.getLogger(__name__)

SPECTRA_A_STEP = 48
_PAIRS_A_STEP, _STEPS_A_PAIRED_ONE = 32, 10
_RATE, _WEIGHT_DECAY, _WARM_UP_STEPS = 0.004, 0.04, 40
# The rate falls to nothing over this last share of the steps.
_COOLING = 0.6
_FOCUS = 1.0
_ODDS_WEIGHT = 0.25
_SECONDS_A_CHECKPOINT = 60.0


def fit_network(
    network: Network,
    engine: Engine,
    examples: Sequence[Example],
    tolerance: Tolerance,
    steps: int,
    seed: int,
    checkpoints: Path | None = None,
) -> None:
    """Each step's spectra follow from the seed and its number, so a resumed run gives the same weights."""
    teacher, decoder = Teacher(engine, examples), Decoder(network.train(), engine.alphabet.arrays)
    optimisers = _optimisers(network)
    run = {
        "architecture": ARCHITECTURE,
        "seed": seed,
        "spectra": zlib.crc32(np.array([(each.mass, each.weight) for each in examples]).round(4).tobytes()),
        "tolerance": str(tolerance),
        "modifications": [str(token) for token in engine.alphabet.tokens],
    }
    checkpoint = Checkpoint(checkpoints, run, network, optimisers) if checkpoints else None
    if taken := checkpoint.restore() if checkpoint else 0:
        log.info("Going on from the checkpoint, after step %d of %d", taken, steps)
    saved, recent = time.monotonic(), []
    for step in range(taken + 1, steps + 1):
        random = np.random.default_rng((seed, step))
        is_paired = teacher.has_pairs and step % _STEPS_A_PAIRED_ONE == 0
        exercise = (
            teacher.pairs(_PAIRS_A_STEP, random) if is_paired else teacher.singles(SPECTRA_A_STEP, random)
        )
        with fast_arithmetic(network.peak.weight.device):
            loss = exercise_loss(decoder, engine, exercise, tolerance, random)
        if loss is not None:
            loss.backward()
            _descend(
                network, optimisers, min(step / _WARM_UP_STEPS, 1.0, (1 - (step - 1) / steps) / _COOLING)
            )
            recent.append(loss.item())
        if step == steps or time.monotonic() - saved > _SECONDS_A_CHECKPOINT:
            log.info(
                "Fitting the decoder: step %d of %d, loss %.3f", step, steps, np.mean(recent or [np.nan])
            )
            saved, recent = time.monotonic(), []
            if checkpoint:
                checkpoint.save(step)
    network.eval()


def exercise_loss(
    decoder: Decoder, engine: Engine, exercise: Exercise, tolerance: Tolerance, random: np.random.Generator
) -> torch.Tensor | None:
    """The focal loss of the true residues, and the cross entropy of every option's own odds."""
    problem, offsets = engine.pose(exercise.spectra, exercise.members), exercise.token_offsets
    hypotheses = problem.hypotheses
    mass = np.bincount(owners_of(offsets), problem.tokens.mass[exercise.tokens], len(offsets) - 1)
    mass = mass[hypotheses.group]
    right = np.flatnonzero((hypotheses.low <= mass) & (mass <= hypotheses.high))
    if not len(right):
        return None
    scene = make_scene(problem, right, tolerance)
    target, backward = np.divmod(np.arange(2 * len(right)), 2)
    # A search knows the mass only from the precursor, and a given peptide is read at its own.
    is_exact = random.random(len(target)) < 0.5
    lane_mass = np.where(is_exact, mass[right][target], scene.mass[target])
    lanes = Lanes(target, backward, lane_mass, scene.slack[target] * ~is_exact)
    offsets, residues = take_lists(offsets, hypotheses.group[right][target])
    tokens = exercise.tokens[residues]
    verdict, step = decoder.follow(scene, lanes, np.arange(len(target)), offsets, tokens)
    true = (decoder.network.tensor(step), decoder.network.tensor(tokens))
    log_share = verdict.log_share[true]
    focal = -((1 - log_share.exp()) ** _FOCUS * log_share).sum()
    odds = torch.nn.functional.softplus(verdict.odds).sum() - verdict.odds[true].sum()
    return (focal + _ODDS_WEIGHT * odds) / len(tokens)


def _optimisers(network: Network) -> list[torch.optim.Optimizer]:
    """Muon for the wide matrices, on which it converges much faster, and Adam for the rest."""
    wide = [each for each in network.parameters() if each.ndim == 2 and min(each.shape) >= 8]
    rest = [each for each in network.parameters() if not any(each is matrix for matrix in wide)]
    return [
        torch.optim.Muon(wide, _RATE, _WEIGHT_DECAY, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(rest, _RATE, (0.9, 0.98), weight_decay=0.0),
    ]


def _descend(network: Network, optimisers: Sequence[torch.optim.Optimizer], pace: float) -> None:
    torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
    for optimiser in optimisers:
        optimiser.param_groups[0]["lr"] = _RATE * pace
        optimiser.step()
        optimiser.zero_grad()

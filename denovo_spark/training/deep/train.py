"""Train a decoder: its network on most peptides, and then the cascade's ranker on the others."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import torch
from threadpoolctl import threadpool_limits

from denovo_spark.chemistry.tolerance import parse_tolerance
from denovo_spark.deep import ranker
from denovo_spark.deep.device import choose_device, one_thread
from denovo_spark.deep.engine import DeepEngine
from denovo_spark.deep.network import Network
from denovo_spark.deep.weights import as_model, network_of
from denovo_spark.errors import UserError
from denovo_spark.graph.engine import Engine
from denovo_spark.graph.lists import list_ranks
from denovo_spark.models.store import Model
from denovo_spark.scoring.choice import make_engine
from denovo_spark.search.options import SearchOptions
from denovo_spark.spectra.batch import owners_of
from denovo_spark.training.augment import TrainingBatch
from denovo_spark.training.deep.calibration import fit_ranker, label_evidence
from denovo_spark.training.deep.fitting import SPECTRA_PER_STEP, fit_network
from denovo_spark.training.deep.sampler import Sampler
from denovo_spark.training.examples import Example, split_examples
from denovo_spark.training.truth import right_candidates

log = logging.getLogger(__name__)

_GROUPS_AT_ONCE = 32
_MOST_BATCHES = 120
# One ranker serves every effort, so it is fitted on the candidates of a narrow and a wide search in turn.
_EFFORTS = ("default", "thorough")
# Of ten batches for the ranker: how many are spectra as they were recorded, varied, and derived pairs.
_KINDS = ("plain",) * 5 + ("varied",) * 4 + ("pairs",)
# This share of the varied spectra is scrambled, so that the ranker sees spectra that no peptide fits.
_SCRAMBLED_SHARE = 0.15


def train_decoder(
    spectra: pa.Table,
    base: Model,
    *,
    name: str = "custom",
    options: SearchOptions | None = None,
    epochs: float = 6.0,
    seed: int = 0,
    boosts: Mapping[str, float] | None = None,
    start: Model | None = None,
    checkpoints: Path | None = None,
) -> Model:
    """A decoder to follow the network model `base`. A `start` decoder and no epochs refit only the ranker."""
    options = replace(options or SearchOptions(), max_gaps=0, top=1)
    given = options.fragment_tolerance
    tolerance = parse_tolerance(given) if given else (start or base).fragment_tolerance
    fitting, held_out = split_examples(spectra, options.alphabet(), seed, boosts or {})
    log.info("Training on %d spectra, calibrating on %d of other peptides", len(fitting), len(held_out))
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = network_of(start) if start else Network().to(choose_device())
    with one_thread(), threadpool_limits(1):
        steps = round(epochs * len(fitting) / SPECTRA_PER_STEP)
        fit_network(network, make_engine([base], options), fitting, tolerance, steps, seed, checkpoints)
        unranked = as_model(name, tolerance, network, dict.fromkeys(ranker.WEIGHT_NAMES, np.zeros(0)))
        engines = [DeepEngine([base], replace(options, effort=effort), unranked) for effort in _EFFORTS]
        weights, figures = _calibrate(engines, held_out, seed)
    card = {"seed": seed, "epochs": epochs, "training_spectra": len(fitting), "follows": base.name}
    return replace(as_model(name, tolerance, network, weights), card=card | {"held_out": figures})


def _calibrate(
    engines: Sequence[DeepEngine], examples: Sequence[Example], seed: int
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The ranker, and the recall before and after it on the plain ones of the spectra that fitted it."""
    log.info("Fitting the ranker")
    turns = Counter[str]()
    labelled, plain, count, right_before, right_and_sure = [], [], 0, 0, 0
    for kind, batch in calibration_batches(engines[0], examples, np.random.default_rng(seed)):
        engine = engines[turns[kind] % len(engines)]
        turns[kind] += 1
        first, evidence = engine.decode_unsure(batch.spectra, batch.members)
        if first is None:
            continue
        is_unsure = np.zeros(_GROUPS_AT_ONCE, np.bool_)
        if evidence:
            labelled.append(label_evidence(batch, first.problem, evidence))
            is_unsure = np.diff(evidence.listed.candidates.group_offsets) > 0
        if kind == "plain":
            lists = first.candidates.group_offsets
            is_best = list_ranks(first.ranking.score, lists) == 0
            right = right_candidates(batch, first.problem, first.candidates) & is_best
            count, right_before = count + len(lists) - 1, right_before + int(right.sum())
            right_and_sure += int(right[~is_unsure[owners_of(lists)]].sum())
            plain += labelled[-1:] if evidence else []
    if not labelled:
        raise UserError("no held-out spectrum reached the decoder; check the labels and the tolerances")
    weights, right_after = fit_ranker(labelled), right_and_sure
    for evidence, right, *_ in plain:
        ranks = list_ranks(ranker.log_shares(weights, evidence), evidence.listed.candidates.group_offsets)
        right_after += int(right[ranks == 0].sum())
    recall, before = (round(each / max(count, 1), 4) for each in (right_after, right_before))
    return weights, {"spectra": count, "peptide_recall": recall, "without_decoder": before}


def calibration_batches(
    engine: Engine, examples: Sequence[Example], random: np.random.Generator
) -> Iterator[tuple[str, TrainingBatch]]:
    sampler = Sampler(engine, examples)
    for number in range(min(-(-2 * len(examples) // _GROUPS_AT_ONCE), _MOST_BATCHES)):
        kind = _KINDS[3 * number % len(_KINDS)]
        if kind == "pairs" and sampler.has_pairs:
            yield kind, sampler.pairs(_GROUPS_AT_ONCE, random)
        else:
            is_varied = kind != "plain"
            yield kind, sampler.singles(_GROUPS_AT_ONCE, random, is_varied, is_varied * _SCRAMBLED_SHARE)

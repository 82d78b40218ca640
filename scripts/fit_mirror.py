"""Fit the weights of mirror pairing to digests derived from labelled tryptic spectra.

python -m scripts.fit_mirror DATA/train/hcd_*.mgf.gz

Only half of the peptides are used, so that benchmarks.mirror_accuracy can measure on the other half.
"""

import argparse
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier

from benchmarks.mirror_accuracy import PAIR_FDR, is_fitted
from denovo_spark.chemistry.peptide import parse_proforma
from denovo_spark.formats.spectra import read_spectra
from denovo_spark.mirror.finder import MirrorFinder, signature_arrays
from denovo_spark.mirror.shortlist import EVERY_CANDIDATE, Shortlist, shortlists
from denovo_spark.mirror.signature import Signatures
from denovo_spark.mirror.truth import true_pairs
from denovo_spark.mirror.types import TRYPSIN_LYSARGINASE
from denovo_spark.mirror.weights import Network, Weights, predict
from denovo_spark.pipeline.mirror import with_pair_scores
from denovo_spark.pipeline.session import start_session
from denovo_spark.search.options import SearchOptions
from denovo_spark.simulation.mirror_derived import derive_mirror_digests
from denovo_spark.spectra.rewrite import fragment_masses

TARGET = Path(__file__).parents[1] / "denovo_spark/mirror/data/weights.json"
# Each derives other digests from the same spectra. The benchmark's default is 0.
NETWORK_SEEDS, DECOY_SEEDS = (101, 102, 103, 104), (105, 106, 107)
# Of the false candidates. The time of pairing grows with it.
SHORTLISTED_SHARE = 0.02
SPECTRA_FOR_FRAGMENTS = 5000
# The bound that makes a p-value holds down to the score that so many decoys reach.
FEWEST_DECOYS = 100


class Digests(NamedTuple):
    a: pa.Table
    b: pa.Table
    truth: set[tuple[int, int, str]]


class Candidates(NamedTuple):
    sides: tuple[Signatures, Signatures]
    pairs: Shortlist
    kind: np.ndarray
    is_true: np.ndarray
    is_decoy: np.ndarray


def derive(spectra: pa.Table, seed: int) -> Digests:
    a, b = derive_mirror_digests(spectra, np.random.default_rng(seed))
    return Digests(a, b, true_pairs(a["label"].to_pylist(), b["label"].to_pylist(), TRYPSIN_LYSARGINASE))


def finder_with(weights: Weights) -> MirrorFinder:
    return MirrorFinder(TRYPSIN_LYSARGINASE, SearchOptions(), weights=weights)


def fit_network(rows: np.ndarray, labels: np.ndarray, widths: tuple[int, ...], epochs: int) -> Network:
    """The first layer takes the features as they are: their scaling is folded into it."""
    mean, scale = rows.mean(0), rows.std(0)
    fitted = MLPClassifier(widths, alpha=0.02, batch_size=512, max_iter=epochs, random_state=0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        fitted.fit((rows - mean) / scale, labels)
    (weight, bias), *rest = zip(fitted.coefs_, fitted.intercepts_, strict=True)
    return [(weight / scale[:, None], bias - (mean / scale) @ weight), *rest]


def fit_fragments(digests: Digests, finder: MirrorFinder) -> Network:
    features, is_backbone = [], []
    for side in (digests.a, digests.b):
        for batch in side[:SPECTRA_FOR_FRAGMENTS].to_batches(512):
            rows, _, fragments = finder.fragments(batch)
            features.append(fragments.features)
            labels = batch["label"].take(rows).to_pylist()
            for label, seen in zip(labels, np.split(fragments.mass, fragments.offsets[1:-1]), strict=True):
                ions = np.concatenate(fragment_masses(np.array(parse_proforma(label).residue_masses)))
                tolerance = np.maximum(finder.rules.fragment_da, finder.rules.fragment_ppm * 1e-6 * seen)
                is_backbone.append(np.abs(seen[:, None] - ions).min(1) < tolerance)
    return fit_network(np.concatenate(features), np.concatenate(is_backbone), (32,), epochs=10)


def signatures_of(digests: Digests, finder: MirrorFinder) -> list[pa.Table]:
    return [
        pa.Table.from_batches(map(finder.signatures, side.to_batches(512))).sort_by("mass")
        for side in (digests.a, digests.b)
    ]


def candidates_of(digests: Digests, finder: MirrorFinder) -> Iterator[Candidates]:
    a, b = signatures_of(digests, finder)
    sides, names = (signature_arrays(a), signature_arrays(b)), [kind.name for kind in finder.proteases.types]
    shape = len(digests.a), len(digests.b), len(names)
    true = np.sort([np.ravel_multi_index((i, j, names.index(kind)), shape) for i, j, kind in digests.truth])
    a_index, b_index = a["index"].to_numpy(), b["index"].to_numpy()
    for pairs in shortlists(*sides, finder.offsets, finder.rules, finder.weights.shortlist):
        kind, is_decoy = finder.offsets.kind[pairs.offset], finder.offsets.decoy[pairs.offset]
        keys = np.ravel_multi_index((a_index[pairs.a_row], b_index[pairs.b_row], kind), shape)
        is_true = true.take(np.searchsorted(true, keys), mode="clip") == keys
        yield Candidates(sides, pairs, kind, is_true & ~is_decoy, is_decoy)


def fit_shortlist(digests: Digests, finder: MirrorFinder) -> np.ndarray:
    """A logistic fit to the true pairs and a sample of the false. Its first weight sets the threshold."""
    blocks = [
        (each.pairs.evidence[each.is_true], each.pairs.evidence[~each.is_true][::10].copy())
        for each in candidates_of(digests, finder)
    ]
    true, false = map(np.concatenate, zip(*blocks, strict=True))
    fitted = LogisticRegression(fit_intercept=False, solver="newton-cholesky")
    weights = fitted.fit(np.r_[true, false], np.arange(len(true) + len(false)) < len(true)).coef_[0]
    weights[0] -= np.quantile(false @ weights, 1 - SHORTLISTED_SHARE)
    print(f"The shortlist keeps {np.mean(true @ weights >= 0):.1%} of the true candidates.")
    return weights


def fit_pairs(derived: list[Digests], finder: MirrorFinder) -> Network:
    """True against false targets. Decoys only set the last bias, so that the output is minus ln p."""
    blocks, candidates = [], 0
    for digests in derived:
        for each in candidates_of(digests, finder):
            blocks.append((finder.describe(*each.sides, each.pairs), each.kind, each.is_true, each.is_decoy))
            candidates += each.pairs.candidates
    features, kind, is_true, is_decoy = map(np.concatenate, zip(*blocks, strict=True))
    # Rare types are repeated, or the network would learn a prior that each run is to estimate for itself.
    by_type = np.bincount(kind[is_true])
    repeats = np.where(is_true, by_type.max() // by_type[kind], ~is_decoy)
    network = fit_network(features.repeat(repeats, 0), is_true.repeat(repeats), (48, 16), epochs=25)
    best_first = np.sort(predict(network, features[is_decoy]))[::-1]
    share_above = np.arange(1, len(best_first) + 1) / (candidates / 2)
    weight, bias = network[-1]
    return [*network[:-1], (weight, bias + np.min((-np.log(share_above) - best_first)[FEWEST_DECOYS:]))]


def fit_decoy_weight(derived: Iterable[Digests], finder: MirrorFinder) -> float:
    """False targets to a decoy, down to the score at which the default FDR holds by the labels.

    Two forms of one sequence are left out of the false targets: labels are unsure of where a modification
    lies, and such pairs grow with the true pairs, not with the decoys.
    """
    spark, false, decoys = start_session("fit mirror", "local[1]", light=True), 0, 0
    for digests in derived:
        scored, _ = finder.score(*signatures_of(digests, finder))
        pairs = with_pair_scores(spark.createDataFrame(scored)).toPandas()
        pairs = pairs.sort_values(["score", "a_index", "b_index"], ascending=False)
        is_target, keys = ~pairs.decoy.to_numpy(), pairs.set_index(["a_index", "b_index", "type"]).index
        wrong_above = np.cumsum(is_target & ~keys.isin(digests.truth))
        accepted = np.flatnonzero(wrong_above <= PAIR_FDR * np.cumsum(is_target))[-1] + 1
        a_sequences, b_sequences = (
            [parse_proforma(label).sequence for label in side["label"].to_pylist()]
            for side in (digests.a, digests.b)
        )
        is_false = is_target & ~keys.isin(true_pairs(a_sequences, b_sequences, TRYPSIN_LYSARGINASE))
        false, decoys = false + int(is_false[:accepted].sum()), decoys + int((~is_target[:accepted]).sum())
    spark.stop()
    print(f"There are {false:,} false targets to {decoys:,} decoys.")
    return round(false / decoys, 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="+", help="labelled tryptic HCD spectra")
    parser.add_argument("--output", type=Path, default=TARGET)
    arguments = parser.parse_args()
    real = pa.Table.from_batches(batch for file in sorted(arguments.files) for batch in read_spectra(file))
    real = real.filter([is_fitted(label) for label in real["label"].to_pylist()]).combine_chunks()
    derived = [derive(real, seed) for seed in NETWORK_SEEDS]
    weights = Weights([], EVERY_CANDIDATE, [], 1.0)
    weights = weights._replace(fragment=fit_fragments(derived[0], finder_with(weights)))
    weights = weights._replace(shortlist=fit_shortlist(derived[0], finder_with(weights)))
    weights = weights._replace(pair=fit_pairs(derived, finder_with(weights)))
    others = (derive(real, seed) for seed in DECOY_SEEDS)
    weights = weights._replace(decoy_weight=fit_decoy_weight(others, finder_with(weights)))
    arguments.output.write_text(weights.to_json())


if __name__ == "__main__":
    main()

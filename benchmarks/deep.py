"""What the deep decoder gains and costs, as Markdown tables. No Spark is used.

python -m benchmarks.deep LABELLED [--deep-model DIR] [--only ROW...]
python -m benchmarks.deep LABELLED --mirror [--pairs N]
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import torch
from threadpoolctl import threadpool_limits

from benchmarks.accuracy import calibration_error
from denovo_spark.deep.engine import DeepEngine
from denovo_spark.deep.proposals import propose
from denovo_spark.evaluation.metrics import count_matches
from denovo_spark.formats.spectra import read_spectra
from denovo_spark.mirror.truth import true_pairs
from denovo_spark.mirror.types import MIRROR_TYPES, TRYPSIN_LYSARGINASE
from denovo_spark.models.store import load_decoder, load_model
from denovo_spark.search.engine import Engine, Solution
from denovo_spark.search.options import SearchOptions
from denovo_spark.search.sequencer import Sequencer
from denovo_spark.search.types import Members, Ranking
from denovo_spark.simulation.mirror_derived import derive_mirror_digests
from denovo_spark.spectra.batch import SpectrumBatch

_WARM_UP_SPECTRA = 16


class _AloneEngine(DeepEngine):
    """MirrorNovo as published: every isotope error is decoded, and the mean residue probability decides."""

    def solve(self, spectra: SpectrumBatch, members: Members) -> Solution | None:
        problem = self.pose(spectra, members)
        if not len(problem.hypotheses.mass):
            return None
        everything = np.ones(len(members.group_offsets) - 1, np.bool_)
        with torch.inference_mode():
            found, _, mean = propose(self.decoder, problem, everything, self.tolerance)
        ranking = Ranking(mean, np.full(len(mean), np.nan), np.zeros(len(found.token)))
        return Solution(problem, found, ranking) if len(mean) else None


class NetworkAlone(Sequencer):
    def _make_engine(self, names: tuple[str, ...]) -> Engine:
        return _AloneEngine([load_model("hcd")], self.options, load_decoder(self.options.deep_model))


def sequencers(deep_model: str | None) -> dict[str, Callable[[], Sequencer]]:
    deep = SearchOptions(deep=True, deep_model=deep_model)
    return {
        "default": lambda: Sequencer(model="hcd"),
        "thorough": lambda: Sequencer(SearchOptions(effort="thorough"), "hcd"),
        "deep": lambda: Sequencer(deep, "hcd"),
        "thorough-deep": lambda: Sequencer(replace(deep, effort="thorough"), "hcd"),
        "network": lambda: NetworkAlone(deep, "hcd"),
    }


def run(sequencer: Sequencer, spectra: pa.Table) -> pd.DataFrame:
    psms = pa.Table.from_batches(map(sequencer.sequence, spectra.to_batches(512))).to_pandas()
    return psms.assign(
        right=count_matches(psms.peptide, spectra["label"].to_pylist()).strict_peptides.values > 0
    )


def gains(spectra: pa.Table, makers: dict[str, Callable[[], Sequencer]]) -> pd.DataFrame:
    """Gains, losses and cost are against the first row."""
    is_high = np.array([max(charges, default=0) > 2 for charges in spectra["charges"].to_pylist()])
    rows, results = {}, []
    for name, make in makers.items():
        run(sequencer := make(), spectra.slice(0, _WARM_UP_SPECTRA))
        start = time.process_time()
        results.append(psms := run(sequencer, spectra))
        seconds, has_probability = time.process_time() - start, psms.probability.notna().any()
        rows[name] = {
            "strict recall": psms.right.mean(),
            "charge 3+": psms.right[is_high].mean(),
            "gained": (psms.right & ~results[0].right).sum(),
            "lost": (~psms.right & results[0].right).sum(),
            "calibration error": calibration_error(psms.probability.fillna(0), psms.right)
            if has_probability
            else np.nan,
            "under 0.9": (psms.probability.fillna(0) < 0.9).mean() if has_probability else np.nan,
            "spectra a CPU second": len(psms) / seconds,
        }
    table = pd.DataFrame(rows).T
    return table.assign(cost=table["spectra a CPU second"].iloc[0] / table["spectra a CPU second"])


def mirror_pairs(spectra: pa.Table, most: int, seed: int) -> pa.Table:
    """True pairs of derived digests, with no spectrum in two, as groups for a Sequencer."""
    random = np.random.default_rng(seed)
    a, b = derive_mirror_digests(spectra, random, unpaired=0.0)
    pairs = sorted(true_pairs(a["label"].to_pylist(), b["label"].to_pylist(), TRYPSIN_LYSARGINASE))
    kinds, rows, taken = {kind.name: kind for kind in MIRROR_TYPES}, [], set()
    for in_a, in_b, name in (pairs[row] for row in random.permutation(len(pairs))):
        if len(rows) < 2 * most and taken.isdisjoint(members := {("a", in_a), ("b", in_b)}):
            taken |= members
            group, kind = str(len(rows)), kinds[name]
            rows += [
                (in_a, group, "trypsin", None, kind.a_flank or None),
                (len(a) + in_b, group, "lysarginase", kind.b_flank or None, None),
            ]
    positions, *columns = zip(*rows, strict=True)
    table = pa.concat_tables((a, b)).take(list(positions)).combine_chunks()
    for name, values in zip(("group", "enzyme", "n_flank", "c_flank"), columns, strict=True):
        table = table.append_column(name, pa.array(values, pa.string()))
    return table


def mirror_gains(pairs: pa.Table, makers: dict[str, Callable[[], Sequencer]]) -> pd.DataFrame:
    singles, rows = pairs.drop_columns(["group", "n_flank", "c_flank"]), {}
    pnovo = run(Sequencer(model="pnovo"), pairs)
    for name, make in (makers | {"pNovoM2": lambda: Sequencer(model="pnovo")}).items():
        alone, paired = run(sequencer := make(), singles), run(sequencer, pairs)
        agrees = paired.peptide.notna() & (paired.peptide == pnovo.peptide)
        rows[name] = {
            "single spectra": alone.right.mean(),
            "pairs": paired.right.mean(),
            "agrees with pNovoM2": agrees.mean(),
            "right where they agree": paired.right[agrees].mean(),
            "right where they differ": paired.right[~agrees].mean(),
        }
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("labelled", type=Path, help="high-resolution HCD spectra")
    parser.add_argument("--deep-model", help="default: the shipped one")
    parser.add_argument("--only", nargs="+", choices=sequencers(None), help="the rows to measure")
    parser.add_argument("--mirror", action="store_true", help="on mirror pairs derived from the spectra")
    parser.add_argument("--pairs", type=int, default=400, help="the most mirror pairs")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    spectra = pa.Table.from_batches(read_spectra(arguments.labelled)).combine_chunks()
    makers = sequencers(arguments.deep_model)
    names = arguments.only or (("default", "deep", "network") if arguments.mirror else makers)
    makers = {name: makers[name] for name in names}
    torch.set_num_threads(1)
    with threadpool_limits(1):
        if arguments.mirror:
            pairs = mirror_pairs(spectra, arguments.pairs, arguments.seed)
            print(f"Strict recall on the spectra of {len(pairs) // 2} simulated mirror pairs:\n")
            table = mirror_gains(pairs, makers)
        else:
            table = gains(spectra, makers)
    print("| |", " | ".join(table.columns), "|\n" + "|---" * (len(table.columns) + 1) + "|")
    for name, values in table.iterrows():
        print(f"| {name} |", " | ".join(f"{round(value, 3):g}" for value in values), "|")


if __name__ == "__main__":
    main()

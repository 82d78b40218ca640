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

from benchmarks.labelled import answers, read_labelled
from benchmarks.markdown import print_table
from denovo_spark.deep.engine import SURE, DeepEngine
from denovo_spark.deep.proposals import propose
from denovo_spark.evaluation.breakdown import break_down, tally_answers
from denovo_spark.evaluation.metrics import count_matches
from denovo_spark.graph.engine import Engine, Solution
from denovo_spark.graph.types import Members, Ranking
from denovo_spark.mirror.truth import true_pairs
from denovo_spark.mirror.types import MIRROR_TYPES, TRYPSIN_LYSARGINASE
from denovo_spark.models.store import load_decoder, load_model
from denovo_spark.search.options import SearchOptions
from denovo_spark.search.sequencer import Sequencer
from denovo_spark.simulation.mirror_derived import derive_mirror_digests
from denovo_spark.spectra.batch import SpectrumBatch

_WARM_UP_SPECTRA = 16
Rows = dict[str, dict[str, object]]


class _AloneEngine(DeepEngine):
    """MirrorNovo as published: every isotope error is decoded, and the mean residue probability decides."""

    def solve(self, spectra: SpectrumBatch, members: Members) -> Solution | None:
        problem = self.prepare(spectra, members)
        if not len(problem.hypotheses.mass):
            return None
        everything = np.ones(len(members.group_offsets) - 1, np.bool_)
        with torch.inference_mode():
            found, _, mean = propose(self.decoder, problem, everything, self.tolerance)
        ranking = Ranking(mean, mean, np.repeat(mean, np.diff(found.residue_offsets)))
        return Solution(problem, found, ranking) if len(mean) else None


class NetworkAlone(Sequencer):
    def _make_engine(self, names: tuple[str, ...], joint: bool) -> Engine:
        return _AloneEngine(
            [load_model("hcd")], replace(self.options, joint=joint), load_decoder(self.options.deep_model)
        )


def sequencers(deep_model: str | None) -> dict[str, Callable[[], Sequencer]]:
    deep = SearchOptions(deep=True, deep_model=deep_model)
    return {
        "default": lambda: Sequencer(model="hcd"),
        "thorough": lambda: Sequencer(SearchOptions(effort="thorough"), "hcd"),
        "deep": lambda: Sequencer(deep, "hcd"),
        "thorough-deep": lambda: Sequencer(replace(deep, effort="thorough"), "hcd"),
        "network": lambda: NetworkAlone(deep, "hcd"),
    }


def run(sequencer: Sequencer, spectra: pa.RecordBatch, recalibrate: bool = False) -> pd.DataFrame:
    psms = answers(spectra, sequencer, recalibrate)
    return psms.assign(right=count_matches(psms.peptide, psms.label).strict_peptides.to_numpy() > 0)


def gains(spectra: pa.RecordBatch, makers: dict[str, Callable[[], Sequencer]]) -> Rows:
    """Gains, losses and cost are against the first row."""
    is_high = np.array([max(charges, default=0) > 2 for charges in spectra["charges"].to_pylist()])
    rows, results, seconds = {}, [], []
    for name, make in makers.items():
        run(sequencer := make(), spectra.slice(0, _WARM_UP_SPECTRA), recalibrate=True)
        start = time.process_time()
        results.append(psms := run(sequencer, spectra, recalibrate=True))
        seconds.append(time.process_time() - start)
        errors = break_down(tally_answers(psms))["calibration_error"]
        rows[name] = {
            "strict recall": psms.right.mean(),
            "charge 3+": psms.right[is_high].mean(),
            "gained": (psms.right & ~results[0].right).sum(),
            "lost": (~psms.right & results[0].right).sum(),
            **{f"calibration error, {unit}": error for unit, error in errors.items()},
            f"under {SURE}": (psms.probability.fillna(0) < SURE).mean(),
            "spectra a CPU second": f"{len(psms) / seconds[-1]:.0f}",
            "cost": f"{seconds[-1] / seconds[0]:.1f}",
        }
    return rows


def mirror_pairs(spectra: pa.RecordBatch, most: int, seed: int) -> pa.RecordBatch:
    """True pairs of derived digests, with no spectrum in two, as groups for a Sequencer."""
    random = np.random.default_rng(seed)
    a, b = derive_mirror_digests(pa.table(spectra), random, unpaired=0.0)
    pairs = sorted(true_pairs(a["label"].to_pylist(), b["label"].to_pylist(), TRYPSIN_LYSARGINASE))
    kinds, taken = {kind.name: kind for kind in MIRROR_TYPES}, set[tuple[str, int]]()
    rows: list[tuple[int, str, str, str | None, str | None]] = []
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
    return table.to_batches()[0]


def mirror_gains(pairs: pa.RecordBatch, makers: dict[str, Callable[[], Sequencer]]) -> Rows:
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
            "right where they differ": None if agrees.all() else paired.right[~agrees].mean(),
        }
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("labelled", type=Path, help="high-resolution HCD spectra")
    parser.add_argument("--deep-model", help="default: the shipped one")
    parser.add_argument("--only", nargs="+", choices=sequencers(None), help="the rows to measure")
    parser.add_argument("--mirror", action="store_true", help="on mirror pairs derived from the spectra")
    parser.add_argument("--pairs", type=int, default=200, help="the most mirror pairs")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    spectra = read_labelled(arguments.labelled, None)
    makers = sequencers(arguments.deep_model)
    names = arguments.only or (("thorough", "thorough-deep", "network") if arguments.mirror else makers)
    makers = {name: makers[name] for name in names}
    torch.set_num_threads(1)
    with threadpool_limits(1):
        if arguments.mirror:
            pairs = mirror_pairs(spectra, arguments.pairs, arguments.seed)
            print(f"Strict recall on the spectra of {len(pairs) // 2} simulated mirror pairs:\n")
            table = mirror_gains(pairs, makers)
        else:
            table = gains(spectra, makers)
    print_table(["", *table[next(iter(names))]], [[name, *row.values()] for name, row in table.items()])


if __name__ == "__main__":
    main()

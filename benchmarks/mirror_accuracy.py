"""Pairing and sequencing against the truth, on mirror digests derived from real labelled spectra."""

import argparse
import tempfile
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame

from denovo_spark.chemistry.peptide import parse_proforma
from denovo_spark.cli.main import main as run_job
from denovo_spark.evaluation.metrics import count_matches
from denovo_spark.formats.spectra import read_spectra
from denovo_spark.mirror.finder import MirrorFinder
from denovo_spark.mirror.truth import true_pairs
from denovo_spark.mirror.types import TRYPSIN_LYSARGINASE
from denovo_spark.pipeline.mirror import find_pairs
from denovo_spark.pipeline.session import start_session
from denovo_spark.pipeline.tables import read_table, write_table
from denovo_spark.pipeline.tasks import TaskBatches
from denovo_spark.search.options import SearchOptions
from denovo_spark.search.sequencer import Sequencer
from denovo_spark.simulation.mirror_derived import derive_mirror_digests

PAIR_FDR = 0.02
Truth = set[tuple[int, int, str]]


def is_fitted(label: str) -> bool:
    """Whether scripts.fit_mirror takes a peptide. Its flanks and modifications make no difference."""
    core = parse_proforma(label).sequence.replace("I", "L").strip("KR")
    return zlib.crc32(core.encode()) % 2 == 0


def pair_tables(a: DataFrame, b: DataFrame, folder: Path) -> DataFrame:
    """The pairing of the mirror job, with its default settings."""

    def store(name: str, table: DataFrame | TaskBatches) -> DataFrame:
        return write_table(table, str(folder / f"{name}.parquet")).frame

    return find_pairs(a, b, MirrorFinder(TRYPSIN_LYSARGINASE, SearchOptions()), PAIR_FDR, store)


def pairing_by_type(pairs: pd.DataFrame, truth: Truth) -> pd.DataFrame:
    right = pd.Series([pair in truth for pair in zip(pairs.a_index, pairs.b_index, pairs.type, strict=True)])
    counts = (
        pd.DataFrame(
            {
                "true pairs": pd.Series([kind for _, _, kind in truth]).value_counts(),
                "accepted": pairs.type.value_counts(),
                "right": pairs.type[right].value_counts(),
            }
        )
        .fillna(0)
        .astype(int)
        .sort_index()
    )
    counts.loc["all"] = counts.sum()
    return counts.assign(found=counts.right / counts["true pairs"], false=1 - counts.right / counts.accepted)


def sequencing_gain(
    sides: dict[str, pa.Table], psms: pd.DataFrame, truth: Truth, model: str | None
) -> pd.DataFrame:
    """Strict recall and mean ion coverage: in the mirror job, and alone under the digest's enzyme."""
    parts = []
    for side, (enzyme, spectra) in enumerate(sides.items()):
        sequencer = Sequencer(SearchOptions(enzyme=enzyme), model)
        alone = pd.concat(sequencer.sequence(batch).to_pandas() for batch in spectra.to_batches(512))
        job = psms[psms.file == spectra["file"][0].as_py()].sort_values("index")
        labels, partnered = spectra["label"].to_pylist(), {pair[side] for pair in truth}
        columns = {
            "digest": enzyme,
            "spectra": ["paired" if row in partnered else "unpaired" for row in range(len(labels))],
            "recall alone": count_matches(alone.peptide, labels).strict_peptides.to_numpy(),
            "recall in job": count_matches(job.peptide, labels).strict_peptides.to_numpy(),
            "coverage alone": alone.ion_coverage.to_numpy(),
            "coverage in job": job.ion_coverage.to_numpy(),
        }
        parts.append(pd.DataFrame(columns))
    rows = pd.concat([*parts, *(part.assign(digest="both") for part in parts)]).groupby(["spectra", "digest"])
    return rows.mean().assign(
        count=rows.size(), gain=lambda means: means["recall in job"] - means["recall alone"]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", help="labelled tryptic spectra, with several of some peptides")
    parser.add_argument("--model", help="default: the job's own choice")
    parser.add_argument("--pairs-only", action="store_true", help="stop before sequencing")
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep the digests and the results")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()

    real = pa.Table.from_batches(batch for file in arguments.files for batch in read_spectra(file))
    a, b = derive_mirror_digests(real.combine_chunks(), np.random.default_rng(arguments.seed))
    truth = true_pairs(a["label"].to_pylist(), b["label"].to_pylist(), TRYPSIN_LYSARGINASE)
    partnered = len({pair[0] for pair in truth}) + len({pair[1] for pair in truth})
    print(f"Derived: {len(a):,} and {len(b):,} spectra, {1 - partnered / (len(a) + len(b)):.0%} unpaired.")
    spark = start_session("mirror accuracy")
    pairs: pd.DataFrame
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        inputs = [str(folder / f"{name}.parquet") for name in ("c_term", "n_term")]
        for table, location in zip((a, b), inputs, strict=True):
            pq.write_table(table, location, row_group_size=2000)
        if arguments.pairs_only:
            pairs = pair_tables(read_table(spark, inputs[0]), read_table(spark, inputs[1]), folder).toPandas()
        else:
            model = ["--model", arguments.model] if arguments.model else []
            if run_job(
                [
                    "mirror",
                    "--c-term",
                    inputs[0],
                    "--n-term",
                    inputs[1],
                    "--output",
                    str(folder / "out"),
                    *model,
                ]
            ):
                raise SystemExit(1)
            pairs, psms = (pd.read_parquet(folder / "out" / f"{name}.parquet") for name in ("pairs", "psms"))
    spark.stop()
    print(f"\nPairs at a nominal {PAIR_FDR:.0%}:\n{pairing_by_type(pairs, truth).round(3).to_string()}")
    unseen = {row for row, label in enumerate(a["label"].to_pylist()) if not is_fitted(label)}
    of_unseen = pairs[pairs.a_index.isin(unseen)].reset_index(), {pair for pair in truth if pair[0] in unseen}
    print(f"\nOf the half of the peptides that is never fitted:\n{pairing_by_type(*of_unseen).round(3)}")
    if not arguments.pairs_only:
        confirmed = pairing_by_type(pairs[pairs.confirmed].reset_index(), truth)
        print(f"\nThe pairs that sequencing confirms:\n{confirmed.round(3)}")
        gain = sequencing_gain({"trypsin": a, "lysarginase": b}, psms, truth, arguments.model)
        print(f"\n{gain.round(3).to_string()}")


if __name__ == "__main__":
    main()

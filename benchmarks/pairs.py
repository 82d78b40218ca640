"""Do groups beat single scans? Peptide recall of the same scans, sequenced alone and jointly.

    python -m benchmarks.pairs [--count 500] [--simulate KIND...] [--model NAME] [--repeats LABELLED_FILE]

Scans are grouped as the pair job groups them, without their labels.
"""

import argparse

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import SparkSession

from denovo_spark.evaluation.metrics import count_matches
from denovo_spark.formats.spectra import read_spectra
from denovo_spark.pipeline.pairs import PairingRules, find_groups
from denovo_spark.pipeline.session import start_session
from denovo_spark.search.options import SearchOptions
from denovo_spark.search.sequencer import Sequencer
from denovo_spark.simulation.peptides import random_proteins
from denovo_spark.simulation.runs import simulate_run

_UVNOVO = SearchOptions(
    enzyme="arg-c", fixed_modifications=("Carbamidomethyl@C", "Carbamyl@K", "AMCA@N-term")
)
_EXPERIMENTS = {
    "cid-etd": (("cid", "etd"), SearchOptions()),
    "cid-uvpd": (("cid", "uvpd"), SearchOptions()),
    "cid-uvpd-amca": (("cid", "uvpd"), _UVNOVO),
}


def compare(spark: SparkSession, title: str, spectra: pa.Table, sequencer: Sequencer) -> None:
    keys = spark.createDataFrame(spectra.drop_columns(["mz", "intensity"]))
    members = find_groups(keys, PairingRules()).toArrow().to_pandas().sort_values(["group", "index"])
    rows = pd.Index(spectra["index"].to_numpy()).get_indexer(members["index"])
    alone = spectra.take(rows).combine_chunks().to_batches()[0]
    grouped = alone.append_column("group", pa.array(members["group"]))
    labels = alone["label"].to_pylist()
    same = pd.Series(labels).str.replace("I", "L").groupby(members["group"].to_numpy()).nunique() == 1
    print(f"{title}: {len(rows)} of {len(spectra)} scans in {len(same)} groups, {same.mean():.1%} pure")
    for name, batch in (("alone", alone), ("jointly", grouped)):
        counts = count_matches(sequencer.sequence(batch)["peptide"].to_pylist(), labels)
        view = members["activation"].fillna("scans").to_numpy() if batch is alone else ["scans"] * len(rows)
        for kind, recall in counts.groupby(view)[["strict_peptides", "casanovo_peptides"]].mean().iterrows():
            print(f"  {kind} {name}: strict {recall.iloc[0]:.3f}, Casanovo's rule {recall.iloc[1]:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=500, help="simulated precursors of each kind")
    parser.add_argument("--simulate", nargs="*", choices=_EXPERIMENTS, default=list(_EXPERIMENTS))
    parser.add_argument("--model", help="default: chosen for each spectrum")
    parser.add_argument("--repeats", help="a labelled file with real repeated scans")
    arguments = parser.parse_args()
    spark = start_session("pairs benchmark", "local[1]")
    for name in arguments.simulate:
        fragmentations, options = _EXPERIMENTS[name]
        rng = np.random.default_rng(2024)
        batches = simulate_run(
            random_proteins(arguments.count, rng), arguments.count, fragmentations, options, rng
        )
        compare(
            spark, f"simulated {name}", pa.Table.from_batches(batches), Sequencer(options, arguments.model)
        )
    if arguments.repeats:
        spectra = pa.Table.from_batches(read_spectra(arguments.repeats))
        compare(spark, "real repeated scans", spectra, Sequencer(model=arguments.model))
    spark.stop()


if __name__ == "__main__":
    main()

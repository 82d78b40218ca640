"""Recall and calibration on labelled spectrum files, as a Markdown table. No Spark is used.

python -m benchmarks.accuracy LABELLED... [--model NAME] [--enzyme NAME] [--hide-charges]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from denovo_spark.evaluation.metrics import count_matches, summarise
from denovo_spark.formats.spectra import read_spectra
from denovo_spark.search.options import SearchOptions
from denovo_spark.search.sequencer import Sequencer


def calibration_error(probability: pd.Series, right: pd.Series) -> float:
    """The mean gap between the stated and the observed rate, over ten bins of equal width."""
    return float(
        (probability - right).groupby(np.minimum(probability // 0.1, 9)).sum().abs().sum() / len(right)
    )


def measure(path: Path, sequencer: Sequencer, hide_charges: bool) -> dict[str, float]:
    spectra = pa.Table.from_batches(read_spectra(path))
    high_charge = np.array([max(charges, default=0) > 2 for charges in spectra["charges"].to_pylist()])
    if hide_charges:
        column = spectra.schema.get_field_index("charges")
        spectra = spectra.set_column(column, "charges", pa.nulls(len(spectra), spectra["charges"].type))
    psms = pa.Table.from_batches(map(sequencer.sequence, spectra.to_batches())).to_pandas()
    counts = count_matches(psms["peptide"], spectra["label"].to_pylist())
    metrics, right = summarise(counts), counts["strict_peptides"]
    return {
        "strict recall": metrics["strict"]["peptide_recall"],
        "Casanovo's rule": metrics["casanovo"]["peptide_recall"],
        "charge 1-2": right[~high_charge].mean(),
        "charge 3+": right[high_charge].mean(),
        "up to 15 residues": right[counts["label_residues"] <= 15].mean(),
        "longer": right[counts["label_residues"] > 15].mean(),
        "residue precision": metrics["strict"]["residue_precision"],
        "residue recall": metrics["strict"]["residue_recall"],
        "calibration error": calibration_error(psms["probability"].fillna(0), right),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("labelled", type=Path, nargs="+")
    parser.add_argument("--model")
    parser.add_argument("--enzyme", default="trypsin")
    parser.add_argument("--hide-charges", action="store_true")
    arguments = parser.parse_args()
    sequencer = Sequencer(SearchOptions(enzyme=arguments.enzyme), arguments.model)
    rows = {
        path.name.partition(".")[0]: measure(path, sequencer, arguments.hide_charges)
        for path in arguments.labelled
    }
    table = pd.DataFrame(rows)
    print("| |", " | ".join(table.columns), "|\n" + "|---" * (len(rows) + 1) + "|")
    for name, values in table.iterrows():
        print(f"| {name} |", " | ".join(f"{value:.3f}" for value in values), "|")


if __name__ == "__main__":
    main()

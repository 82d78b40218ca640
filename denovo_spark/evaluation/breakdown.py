"""Strict recall by charge and by length, and how true the probabilities are, from tallies that add up."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from denovo_spark.chemistry.masses import PROTON
from denovo_spark.chemistry.peptide import GAP_LETTER, parse_proforma
from denovo_spark.evaluation.matching import match_peptides, right_residues
from denovo_spark.evaluation.metrics import parse_answer
from denovo_spark.evaluation.q_values import SUGGESTED_Q_VALUE

ANSWER_COLUMNS = ("peptide", "probability", "residue_probabilities", "q_value")
TALLY_KEYS, TALLY_SUMS = ["quantity", "bin"], ["count", "right", "stated"]
CHARGES = ("1", "2", "3", "4+")
# Each bin's name, and its longest peptide.
LENGTHS = {"up to 10": 10, "11-15": 15, "16-20": 20, "21-25": 25, "26+": np.inf}
_PROBABILITY_BINS = 10


def tally_answers(answers: pd.DataFrame) -> pd.DataFrame:
    """`answers` has a row for each spectrum: its `label` and `precursor_mz`, and ANSWER_COLUMNS."""
    rows = [row for answer in answers.itertuples() for row in _observations(answer)]
    tally = pd.DataFrame(rows, columns=[*TALLY_KEYS, "right", "stated"]).assign(count=1)
    tally = tally.astype({"right": np.int64, "stated": np.float64})
    return tally.groupby(TALLY_KEYS, as_index=False)[TALLY_SUMS].sum()


def break_down(tally: pd.DataFrame) -> dict[str, Any]:
    """JSON values. A figure is None where the results lack the column that it needs."""
    sums = tally.groupby(TALLY_KEYS, as_index=False)[TALLY_SUMS].sum()

    def of(quantity: str) -> pd.DataFrame:
        return sums[sums["quantity"] == quantity].set_index("bin")

    def recall(bins: pd.DataFrame, order: Any) -> dict[str, Any]:
        return {
            name: {
                "spectra": int(bins["count"][name]),
                "recall": float(bins["right"][name] / bins["count"][name]),
            }
            for name in order
            if name in bins.index
        }

    kept = of("suggested")[TALLY_SUMS].sum()
    return {
        "strict_recall_by_charge": recall(of("charge"), CHARGES),
        "strict_recall_by_length": recall(of("length"), LENGTHS),
        "calibration_error": {unit: _calibration_error(of(unit)) for unit in ("peptides", "residues")},
        "at_suggested_cutoff": {
            "q_value": SUGGESTED_Q_VALUE,
            "spectra": int(kept["count"]),
            "wrong_share": float(1 - kept["right"] / kept["count"]) if kept["count"] else None,
        },
    }


def _calibration_error(bins: pd.DataFrame) -> float | None:
    """The mean gap between the stated and the observed rate, over bins of equal width."""
    return float((bins["stated"] - bins["right"]).abs().sum() / bins["count"].sum()) if len(bins) else None


def _observations(answer: Any) -> Iterator[tuple[str, str, bool, float]]:
    predicted, label = parse_answer(answer.peptide), parse_proforma(answer.label)
    right = match_peptides(predicted, label).peptide
    yield "length", next(name for name in LENGTHS if len(label.sequence) <= LENGTHS[name]), right, 0.0
    # The label's own charge, which a file may leave out and a result may get wrong.
    if _number(answer.precursor_mz) > 2 * PROTON:
        charge = round(label.mass / (answer.precursor_mz - PROTON))
        yield "charge", CHARGES[min(max(charge, 1), len(CHARGES)) - 1], right, 0.0
    if predicted is None:
        return
    if _number(answer.q_value) <= SUGGESTED_Q_VALUE:
        yield "suggested", "", right, 0.0
    yield from _stated("peptides", answer.probability, right)
    if np.shape(answer.residue_probabilities) == (len(predicted.sequence),):
        verdicts = right_residues(predicted, label)
        for letter, stated, is_right in zip(
            predicted.sequence, answer.residue_probabilities, verdicts, strict=True
        ):
            if letter != GAP_LETTER:
                yield from _stated("residues", stated, is_right)


def _stated(unit: str, probability: float | None, right: bool) -> Iterator[tuple[str, str, bool, float]]:
    if 0 <= (stated := _number(probability)) <= 1:
        yield unit, str(min(int(stated * _PROBABILITY_BINS), _PROBABILITY_BINS - 1)), right, stated


def _number(value: float | None) -> float:
    return np.nan if value is None or not np.isfinite(value) else float(value)

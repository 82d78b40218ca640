"""Recall, precision and the precision-coverage curve, from counts that can be summed in any order."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from denovo_spark.chemistry.peptide import GAP_LETTER, Peptide, parse_proforma
from denovo_spark.errors import UserError
from denovo_spark.evaluation.matching import RULES, match_peptides

COUNTS = (
    "spectra",
    "answered",
    "label_residues",
    "predicted_residues",
    *(f"{rule.name}_{unit}" for rule in RULES for unit in ("peptides", "residues")),
)
# Beside those: the spectra that have a strictly right peptide at any rank.
ANY_RANK = "right_at_any_rank"


def count_matches(peptides: Iterable[str | None], labels: Iterable[str]) -> pd.DataFrame:
    """One row of COUNTS a spectrum, from ProForma. A peptide that is None or unreadable is unanswered."""
    rows = []
    for text, label_text in zip(peptides, labels, strict=True):
        predicted, label = parse_answer(text), parse_proforma(label_text)
        letters = len(predicted.sequence.replace(GAP_LETTER, "")) if predicted else 0
        matches = (count for rule in RULES for count in match_peptides(predicted, label, rule))
        rows.append((1, predicted is not None, len(label.sequence), letters, *matches))
    return pd.DataFrame(np.array(rows, np.int64).reshape(-1, len(COUNTS)), columns=COUNTS)


def parse_answer(text: str | None) -> Peptide | None:
    try:
        return parse_proforma(text) if text else None
    except UserError:
        return None


def summarise(counts: pd.DataFrame) -> dict[str, dict[str, float]]:
    """The metrics under each rule."""
    total = counts[list(COUNTS)].sum()

    def share(part: str, whole: str) -> float:
        return float(total[part] / total[whole]) if total[whole] else 0.0

    return {
        rule.name: {
            "peptide_recall": share(f"{rule.name}_peptides", "spectra"),
            "peptide_precision": share(f"{rule.name}_peptides", "answered"),
            "residue_recall": share(f"{rule.name}_residues", "label_residues"),
            "residue_precision": share(f"{rule.name}_residues", "predicted_residues"),
        }
        for rule in RULES
    }


def precision_coverage(counts: pd.DataFrame) -> pd.DataFrame:
    """One row for each value of the column `confidence`, for the answers at or above it.

    Coverage is a share of all the labelled spectra, so the curve stops short of 1 if any is unanswered.
    """
    answered = counts[counts["answered"] > 0].fillna({"confidence": -np.inf})
    above = answered.groupby("confidence")[list(COUNTS)].sum().sort_index(ascending=False).cumsum()
    curve = pd.DataFrame({"coverage": above["answered"] / counts["spectra"].sum()})
    for rule in RULES:
        curve[f"{rule.name}_precision"] = above[f"{rule.name}_peptides"] / above["answered"]
    return curve.reset_index()


def area_under(curve: pd.DataFrame, rule_name: str) -> float:
    steps = np.diff(curve["coverage"].to_numpy(), prepend=0.0)
    return float(steps @ curve[f"{rule_name}_precision"].to_numpy())

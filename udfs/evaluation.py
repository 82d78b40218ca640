"""Peptides and labels in, counts of what matches out."""

from collections.abc import Iterable, Iterator

import pandas as pd

from denovo_spark.evaluation.breakdown import tally_answers
from denovo_spark.evaluation.metrics import count_matches


def match_labels(frames: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """For `mapInPandas`: the columns `peptide` and `label` give way to those of COUNTS."""
    for frame in frames:
        counts = count_matches(frame.pop("peptide"), frame.pop("label"))
        yield pd.concat([frame.reset_index(drop=True), counts], axis=1)


def tally_labels(frames: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """For `mapInPandas`."""
    return map(tally_answers, frames)

"""How a trained model does on labelled spectra that it has not seen."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from denovo_spark.evaluation.metrics import count_matches
from denovo_spark.models.store import Model
from denovo_spark.search.options import SearchOptions
from denovo_spark.search.sequencer import Sequencer
from denovo_spark.statistics.calibration import count_outcomes, fit_curve
from denovo_spark.statistics.corpus import Corpus, Counts


def peptide_recall(model: Model, held_out: Corpus, options: SearchOptions) -> dict[str, float]:
    """Strict recall, with each spectrum sequenced alone."""
    counts = held_out.total(_Outcomes(model, options))
    spectra = int(counts["cases"].sum())
    return {"spectra": spectra, "peptide_recall": round(int(counts["right"].sum()) / max(spectra, 1), 4)}


def calibrate_peptides(model: Model, tuning: Corpus, options: SearchOptions) -> Model:
    """Give a model, whose `calibration` changes nothing yet, the curve from its probabilities to rates."""
    curve = fit_curve(tuning.total(_Outcomes(model, options)))
    return replace(model, arrays={**model.arrays, "calibration": curve})


@dataclass
class _Outcomes:
    model: Model
    options: SearchOptions
    sequencer: Sequencer | None = None

    def __call__(self, spectra: pa.Table) -> Counts:
        if not len(spectra):
            return count_outcomes(np.zeros(0), np.zeros(0, np.int64))
        self.sequencer = self.sequencer or Sequencer(replace(self.options, top=1), self.model)
        alone = spectra.drop_columns(["group"] if "group" in spectra.column_names else [])
        psms = self.sequencer.sequence(alone.combine_chunks().to_batches()[0])
        matches = count_matches(psms["peptide"].to_pylist(), spectra["label"].to_pylist())
        return count_outcomes(
            psms["probability"].fill_null(0).to_numpy(), matches["strict_peptides"].to_numpy()
        )

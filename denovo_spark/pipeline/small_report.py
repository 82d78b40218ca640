"""What `pipeline.report` gives, for a few PSMs on the driver that have no groups and no proteins."""

import json
import math
from collections import Counter
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from denovo_spark.formats.spectra import Piece, read_pieces
from denovo_spark.pipeline.report import BEST_PEPTIDES, CONFIDENT, SHOWN, Record
from udfs.report import RulesByModel, plot_batches

_FOR_PLOTS = ("peptide", "charge", "model", "fragment_shift_ppm")


def first_ranks(psms: pa.Table) -> list[Record]:
    return psms.filter(pc.equal(psms["rank"], 1)).to_pylist()


def histograms(psms: list[Record]) -> Record:
    found: Record = {"confident": CONFIDENT}
    bins = [_bins(psm) for psm in psms]
    confident = [(psm["probability"] or 0) >= CONFIDENT for psm in psms]
    for name in bins[0]:
        counts = Counter(
            (str(of[name]), sure) for of, sure in zip(bins, confident, strict=True) if of[name] is not None
        )
        found[name] = [
            (value, counts[value, False] + counts[value, True], counts[value, True])
            for value in sorted({value for value, _ in counts})
        ]
    return found


def best_peptides(psms: list[Record]) -> list[Record]:
    records: dict[str, Record] = {}
    for psm in sorted((psm for psm in psms if psm["peptide"]), key=_merit, reverse=True):
        if psm["sequence"] not in records:
            confidence = [round(value, 2) for value in psm["residue_probabilities"]]
            shown = {name: psm[name] for name in SHOWN} | {"confidence": confidence}
            records[psm["sequence"]] = {"sequence": psm["sequence"], "psm": shown, "spectra": 0}
        records[psm["sequence"]]["spectra"] += 1
    return list(records.values())[:BEST_PEPTIDES]


def add_plots(records: list[Record], files: list[str], rules: RulesByModel) -> None:
    psms = {(record["psm"]["file"], record["psm"]["index"]): record["psm"] for record in records}
    wanted: dict[str, set[int]] = {}
    for file, index in psms:
        wanted.setdefault(file, set()).add(index)
    for batch in read_pieces(map(Piece, files), lambda notice: None, wanted):
        own = [psms[key] for key in zip(batch["file"].to_pylist(), batch["index"].to_pylist(), strict=True)]
        for name in _FOR_PLOTS:
            batch = batch.append_column(name, pa.array([psm[name] for psm in own]))
        for psm, plot in zip(own, next(plot_batches(iter([batch]), rules))["plot"].to_pylist(), strict=True):
            psm["plot"] = json.loads(plot)


def _bins(psm: Record) -> dict[str, Any]:
    probability, sequence = _bin(psm["probability"], 0.05, 0, 1), psm["sequence"]
    return {
        "status": psm["status"],
        "model": psm["model"],
        "probability": probability and min(probability, 0.95),
        "mass_error": _bin(psm["mass_error_ppm"], 0.5, -2000, 2000),
        "length": sequence and _bin(len(sequence), 1, 1, 100),
        "charge": sequence and _bin(psm["charge"], 1, 1, 20),
    }


def _bin(value: float | None, step: float, low: float, high: float) -> float | None:
    return round(math.floor(value / step) * step, 2) if value is not None and low <= value <= high else None


def _merit(psm: Record) -> tuple[Any, ...]:
    probability, score = (
        -math.inf if math.isnan(psm[name]) else psm[name] for name in ("probability", "score")
    )
    length = len(psm["sequence"]) if probability >= 0 else 0
    return round(probability, 2), length, probability, score, psm["file"] or "", psm["index"] or 0

"""Samples of spectra in, one row of mass shifts for each file out."""

from collections.abc import Iterable, Iterator

import pyarrow as pa

from denovo_spark.recalibration.estimate import Calibration, Shift, calibrate_in_order

_SHIFT = pa.struct([("outcome", pa.string()), ("measured", pa.float64())])
CALIBRATION_SCHEMA = pa.schema([("file", pa.string()), ("fragments", _SHIFT), ("precursors", _SHIFT)])


def calibration_batches(samples: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """For `mapInArrow`. The rows of a file must lie together."""
    rows = [{"file": file, **calibration._asdict()} for file, calibration in calibrate_in_order(samples)]
    yield pa.RecordBatch.from_pylist(rows, CALIBRATION_SCHEMA)


def calibrations_of(rows: pa.Table) -> dict[str | None, Calibration]:
    return {
        row["file"]: Calibration(Shift(**row["fragments"]), Shift(**row["precursors"]))
        for row in rows.to_pylist()
    }

"""Links between the scans of a run, or of a part of it, in; their groups out."""

import pyarrow as pa

from denovo_spark.spectra.grouping import Link, Scan, group_scans

MEMBER_COLUMNS = "file string, index long, activation string, group string"


def group_run(links: pa.Table, max_size: int) -> pa.Table:
    def scans(side: str) -> list[Scan]:
        columns = (links[f"{side}_{name}"].to_pylist() for name in ("file", "index", "activation"))
        return [Scan(file, index, activation or "") for file, index, activation in zip(*columns, strict=True)]

    groups = group_scans(map(Link, links["distance"].to_pylist(), scans("a"), scans("b")), max_size)
    members = [(scan, group[0]) for group in groups for scan in group]
    return pa.table(
        {
            "file": pa.array([scan.file for scan, _ in members], pa.string()),
            "index": pa.array([scan.position for scan, _ in members], pa.int64()),
            "activation": pa.array([scan.activation or None for scan, _ in members], pa.string()),
            "group": pa.array([f"{first.file}#{first.position}" for _, first in members], pa.string()),
        }
    )

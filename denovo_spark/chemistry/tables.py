"""The data files that hold the chemistry."""

import csv
from importlib import resources


def read_table(name: str) -> list[dict[str, str]]:
    text = resources.files("denovo_spark.chemistry").joinpath("data", f"{name}.tsv").read_text("utf-8")
    return list(csv.DictReader(text.splitlines(), delimiter="\t"))

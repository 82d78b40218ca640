"""The files that users bring, and those that their tools load. Nothing here needs Spark."""

from typing import Any


def __getattr__(name: str) -> Any:
    # Imported on demand, so that reading a settings file does not load numba.
    if name == "read_spectra":
        from denovo_spark.formats.spectra import read_spectra

        return read_spectra
    raise AttributeError(name)

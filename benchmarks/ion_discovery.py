"""The ion types that the offset frequency function finds in real spectra, beside the published ones."""

import argparse

import pyarrow as pa
import pyarrow.compute as pc

from denovo_spark.chemistry.masses import PROTON
from denovo_spark.formats.spectra import read_spectra
from denovo_spark.statistics.corpus import LocalCorpus
from denovo_spark.statistics.discovery import discover_ions

# Chi et al. 2010, Table 1: the offset in m/z, and the frequency within the scanned range.
PNOVO_HCD = {
    "y": (19.0158, 0.668),
    "b": (1.0065, 0.286),
    "a": (-26.9885, 0.200),
    "y-NH3": (1.9903, 0.177),
    "y-H2O": (1.0065, 0.155),
    "b-H2O": (-17.0044, 0.121),
    "y^2": (10.0102, 0.100),
}
# Jeong, Kim and Pevzner 2013, Table A2: doubly charged tryptic peptides.
UNINOVO_CID = {
    "y": 0.74,
    "b": 0.62,
    "y+i": 0.47,
    "b-H2O": 0.35,
    "b+i": 0.29,
    "b-NH3": 0.26,
    "y-H2O": 0.16,
    "y-NH3": 0.14,
}


def read(files: list[str]) -> pa.Table:
    return pa.Table.from_batches(batch for file in files for batch in read_spectra(file))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hcd", nargs="+", required=True)
    parser.add_argument("--cid", nargs="+", required=True)
    options = parser.parse_args()

    print("HCD ion   offset (m/z)  less exact (Da)  frequency  pNovo's offset and frequency")
    for ion, measured, background in discover_ions(LocalCorpus(read(options.hcd))).found[:14]:
        in_mz, error, frequency = (
            measured / ion.charge + PROTON,
            measured - ion.offset,
            ion.frequency + background,
        )
        print(f"{ion.name:9} {in_mz:12.4f} {error:+16.4f} {frequency:10.3f} ", *PNOVO_HCD.get(ion.name, ()))

    print("\nCID ion, charge 2   frequency  UniNovo's")
    cid = read(options.cid)
    doubly_charged = cid.filter(pc.equal(pc.list_element(cid["charges"], 0), 2))
    for ion, _, background in discover_ions(LocalCorpus(doubly_charged)).found[:10]:
        print(f"{ion.name:19} {ion.frequency + background:9.3f}  {UNINOVO_CID.get(ion.name, '')}")


if __name__ == "__main__":
    main()

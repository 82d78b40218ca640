"""Small files in each format, written here by hand, and a way to read them back."""

import base64
import zlib

import numpy as np

from denovo_spark.formats.spectra import read_spectra

PEAKS = [(110.07, 20.0), (175.119, 300.5), (246.156, 41.0), (359.24, 8.0), (472.324, 77.0)]
PEAK_LINES = "".join(f"{mz} {intensity}\n" for mz, intensity in PEAKS)


def read(path):
    """The rows of a file, and the notices about it."""
    notices = []
    return [row for batch in read_spectra(path, notices.append) for row in batch.to_pylist()], notices


def read_content(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read(path)


def mgf_block(headers="PEPMASS=500.25\nCHARGE=2+", peaks=PEAK_LINES):
    return f"BEGIN IONS\n{headers}\n{peaks}END IONS\n"


def mgf(count):
    blocks = (mgf_block(f"TITLE=caf\u00e9 {n}\nPEPMASS={500 + n}.5\nSCANS={n + 10}") for n in range(count))
    return "COM=a search\nCHARGE=2+ and 3+\n\n" + "\n".join(blocks)


def term(accession, value="", name="", extra=""):
    return f'<cvParam cvRef="MS" accession="MS:{accession}" name="{name}" value="{value}" {extra}/>'


def encoded(values, dtype="<f8", compress=True):
    data = np.asarray(values, dtype).tobytes()
    return base64.b64encode(zlib.compress(data) if compress else data).decode()


def mzml_array(kind, text, *terms):
    return f"<binaryDataArray>{''.join(terms)}{term(kind)}<binary>{text}</binary></binaryDataArray>"


def mzml_arrays(peaks=PEAKS):
    mz, intensity = np.array(peaks).reshape(-1, 2).T
    return mzml_array(1000514, encoded(mz), term(1000523), term(1000574)) + mzml_array(
        1000515, encoded(intensity, "<f4", compress=False), term(1000521), term(1000576)
    )


def mzml_spectrum(number, level=2, ion=None, activation="", window="", general="", arrays=None):
    ion = term(1000744, 500.25) + term(1000041, 2) if ion is None else ion
    return f"""<spectrum index="{number}" id="scan={number + 1}" defaultArrayLength="{len(PEAKS)}">
{term(1000511, level)}{general}
<scanList><scan>{term(1000016, 1.5, extra='unitAccession="UO:0000031"')}</scan></scanList>
<precursorList><precursor><isolationWindow>{window}</isolationWindow>
<selectedIonList><selectedIon>{ion}</selectedIon></selectedIonList>
<activation>{activation}</activation></precursor></precursorList>
<binaryDataArrayList>{mzml_arrays() if arrays is None else arrays}</binaryDataArrayList>
</spectrum>
"""


def mzml_file(*spectra, prolog=""):
    return f"""<?xml version="1.0" encoding="utf-8"?>{prolog}
<mzML xmlns="http://psi.hupo.org/ms/mzml">
<referenceableParamGroupList><referenceableParamGroup id="shared">{term(1000422)}</referenceableParamGroup>
</referenceableParamGroupList>
<run><spectrumList count="{len(spectra)}">
{"".join(spectra)}</spectrumList></run>
</mzML>
"""


def mzml(count):
    """Every third spectrum is MS1, and the activation comes from the header."""
    shared = '<referenceableParamGroupRef ref="shared"/>'
    return mzml_file(*(mzml_spectrum(n, level=2 if n % 3 else 1, activation=shared) for n in range(count)))


def mzxml(count):
    scans = "".join(
        f'<scan num="{n + 1}" msLevel="2" retentionTime="PT1M30S">\n'
        '<precursorMz precursorCharge="2" activationMethod="HCD">500.25</precursorMz>\n'
        f'<peaks precision="32" compressionType="zlib">{encoded(PEAKS, ">f4")}</peaks>\n</scan>\n'
        for n in range(count)
    )
    return f'<?xml version="1.0"?>\n<mzXML><msRun>\n{scans}</msRun></mzXML>\n'


def ms2(count):
    scans = (f"S\t{n + 1}\t{n + 1}\t500.3\nI\tRTime\t1.5\nZ\t2\t999.4927\n{PEAK_LINES}" for n in range(count))
    return "H\tExtractor\ttest\n" + "".join(scans)


def msp(count):
    return f"Name: AMK/2\nComment: Parent=500.25 Mods=1/1,M,Oxidation\nNum peaks: 5\n{PEAK_LINES}\n" * count


WRITERS = {"a.mgf": mgf, "a.mzML": mzml, "a.mzXML": mzxml, "a.ms2": ms2, "a.msp": msp}

import pytest

from denovo_spark.chemistry.notation import to_proforma
from denovo_spark.errors import UserError
from denovo_spark.formats.results import read_results

OXIDISED = "AM[+15.994915]K"
ACETYLATED = "[+42.010565]-AMK"


@pytest.mark.parametrize(
    ("expected", "texts"),
    [
        (OXIDISED, "AM+15.995K AM(+15.99)K AM[147]K AM[147.04]K AM[15.9949]K AM[+16]K AM(ox)K AM(O)K AoxMK"),
        (OXIDISED, "AM[Oxidation]K AM[UNIMOD:35]K AM(UniMod:35)K AM[U:Oxidation]K/2 NH2-AM<ox>K-COOH"),
        (OXIDISED, "_.AM(ox)K._ K.AM[15.9949]K.- -.AM+15.995K.R [R].AM[147]K.[A] am[+15.995]k"),
        (ACETYLATED, "+42.011AMK n[43]AMK n[42.0106]AMK _(ac)AMK_ .(Acetyl)AMK [Acetyl]-AMK [+42]AMK"),
        ("AMK", "AMK amk _AMK_ K.AMK.R AMK/3 AMK[128]"),
        ("AMK-[-0.984016]", "AMK-[Amidated] AMK.(Amidated) AMKc[-0.98]"),
        ("C[+57.021464]N[+0.984016]", "C[160]N[115] C+57.021N+0.984 C(+57.02)N(+.98) <[CAM]@C>CN(de)"),
        ("S[+79.966331]", "S[167] S[+79.96] S[+80] pS"),
        ("Y[+79.956815]", "Y[+79.957]"),
        ("K[+42.046950]", "K[+42.05]"),
        ("[+25.979265]-AK", "+43.006-17.027AK"),
        ("AK[+123.450000]", "AK[+123.45] AK[123.45]"),
        ("AX[+114.040000]K", "AX[+114.04]K"),
    ],
)
def test_notations(expected, texts):
    assert {text: to_proforma(text) for text in texts.split()} == dict.fromkeys(texts.split(), expected)


def test_names_with_their_sites():
    assert to_proforma("_(Acetyl (Protein N-term))AM(Oxidation (M))K_") == f"[+42.010565]-{OXIDISED}"
    assert to_proforma("AM[Common Variable:Oxidation on M]K") == OXIDISED


@pytest.mark.parametrize("text", ["", "AmK", "AM*K", "AK/2+CK/2", "N[GNO:G75079FY]K", "AXK", "ABK", "AK//CK"])
def test_what_would_be_a_guess_is_refused(text):
    with pytest.raises(UserError):
        to_proforma(text)


def results(tmp_path, content, columns, as_labels=True):
    (tmp_path / "t.txt").write_bytes(content.encode() if isinstance(content, str) else content)
    batches = read_results(str(tmp_path / "t.txt"), lambda notice: None, as_labels)
    return [
        tuple(row[column] for column in columns.split()) for batch in batches for row in batch.to_pylist()
    ]


@pytest.mark.parametrize(
    "content",
    [
        "file\tscan\tpeptide\tscore\nr.mgf\t7\tAM(ox)K\t1.5\n",
        "My results\r\n\r\nFile Name;Scan Number;PEPTIDE;Score\r\nr.mgf;7;AM(ox)K;1,5\r\n;;;\r\n".encode(
            "utf-16"
        ),
        'sep=,\n"file","scan","note","peptide","score"\n"r.mgf","7.0","two\nlines, too"," AM(ox)K ","1.5"\n',
        "Raw file\tScan number\tSequence\tModified sequence\tScore\tReverse\n"
        "r.mgf\t7\tAMK\t_AM(ox)K_\t1.5\t\nr.mgf\t8\tKMA\t_KMA_\t1\t+\n",
        "peptide\tfilename\tscannr\trank\tlabel\thyperscore\tspectrum_q\n"
        "AM[+15.9949]K\tr.mgf\tcontrollerType=0 scan=7\t1\t1\t1.5\t0.001\nAK\tr.mgf\tscan=9\t1\t1\t1\t0.2\n",
        "Spectrum\tPeptide\tAssigned Modifications\tHyperscore\nr.mgf.00007.00007.2\tAMK\t2M(15.9949)\t1.5\n",
        "MTD\tms_run[2]-location\tr.mgf\nPSH\tsequence\tmodifications\tspectra_ref\tsearch_engine_score[1]\n"
        + "PSM\tAMK\t2[MS, MS:1001876, probability, 0.8]-UNIMOD:35\tms_run[2]:scan=7\t1.5\n" * 2,
    ],
)
def test_label_tables(tmp_path, content):
    assert results(tmp_path, content, "file scan peptide score rank") == [("r.mgf", 7, OXIDISED, 1.5, 1)]


def test_a_row_number_is_not_taken_for_the_spectrums_index(tmp_path):
    assert results(tmp_path, "index,scan,peptide\n0,7,AK\n", "index scan") == [(None, 7)]
    assert results(tmp_path, "index,peptide\n4,AK\n4,CK\n", "index rank") == [(4, 1), (4, 2)]


def test_thousands_separators(tmp_path):
    content = "scan;peptide;score\n1,207;AK;1,234.5\n12.088;AK;1.234,5\n3\u00a0001;AK;1 234,5\n"
    assert results(tmp_path, content, "scan score") == [(1207, 1234.5), (12088, 1234.5), (3001, 1234.5)]
    with pytest.raises(UserError, match="line 2: '101,102' may be"):
        results(tmp_path, "scan;peptide\n101,102;AK\n", "scan")


def test_an_unreadable_peptide_keeps_its_row(tmp_path):
    rows = results(tmp_path, "peptide\nAK\nN[Glycan]K\n", "sequence status", as_labels=False)
    assert rows == [("AK", "sequenced"), (None, "unreadable_peptide")]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,b\n1,2\n", "no header"),
        ("peptide\nAK\n", "scan, index or title"),
        ("scan,peptide\n1,5,AK\n", "line 2"),
    ],
)
def test_tables_that_cannot_give_labels_are_refused(tmp_path, content, cause):
    with pytest.raises(UserError, match=cause):
        results(tmp_path, content, "peptide")

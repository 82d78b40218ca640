import numpy as np
import pyarrow as pa
import pytest

from denovo_spark.chemistry.masses import PROTON
from denovo_spark.chemistry.peptide import parse_proforma
from denovo_spark.guided.evidence import FEATURES
from denovo_spark.guided.matcher import MERIT_MARGIN, STRETCHES_A_SPECTRUM
from denovo_spark.mapping.leads import SearchContext, write_leads
from denovo_spark.mapping.reads import READ_SCHEMA
from denovo_spark.mapping.storing import store_proteins
from denovo_spark.mapping.stretches import StretchSearch
from denovo_spark.search.options import SearchOptions
from denovo_spark.spectra.schema import SPECTRA_SCHEMA
from udfs.guided import MatchUdf

PROTEIN = "MAAKLVNELTEFAKSGFDTEEQWHRAAGKYLGHEAVDSTPLKAG"
SEARCH = StretchSearch(1_000_000, 6, STRETCHES_A_SPECTRUM, "reverse", margin=MERIT_MARGIN)


def spectrum_of(peptide):
    """With every b and y ion."""
    prefix = np.cumsum(peptide.residue_masses)[:-1]
    mz = np.concatenate((prefix, peptide.mass - prefix)) + PROTON
    intensity = np.repeat([30.0, 100.0], len(prefix))[np.argsort(mz)]
    spectrum = {"file": "run", "index": 0, "precursor_mz": peptide.mass / 2 + PROTON, "charges": [2]}
    spectrum |= {"mz": np.sort(mz), "intensity": intensity, "activation": "HCD", "high_resolution": True}
    return pa.RecordBatch.from_pylist([spectrum], SPECTRA_SCHEMA)


@pytest.fixture
def match(tmp_path):
    """The scored rows of one spectrum, whose de novo peptides are given by rank."""
    (tmp_path / "a.fasta").write_text(f">a\n{PROTEIN}\n")
    store = store_proteins(
        [str(tmp_path / "a.fasta")], str(tmp_path / "a"), lambda f, items, _: [*map(f, items)]
    )

    def run(truth, *reads, probability=0.95, context=None):
        spectra = spectrum_of(parse_proforma(truth))
        shared = spectra.select(["file", "index", "precursor_mz"]).to_pylist()[0] | {"charge": 2}
        psms = pa.Table.from_pylist(
            [
                shared | {"peptide": each, "rank": at, "probability": probability}
                for at, each in enumerate(reads, 1)
            ],
            READ_SCHEMA.append(pa.field("rank", pa.int32())),
        )
        context = context or SearchContext()
        leads = write_leads(psms, store.shares(1)[0], SEARCH, context, str(tmp_path))
        rows = [
            row for batch in MatchUdf(context, SEARCH, leads).batches([spectra]) for row in batch.to_pylist()
        ]
        return [row | dict(zip(FEATURES, row["features"], strict=True)) for row in rows]

    return run


def test_the_protein_mends_a_misread_peptide(match):
    best = match("LVNELTEFAK", "VLNELTEFAK", probability=0.6)[0]
    assert (best["peptide"], best["de_novo_peptide"], best["decoy"]) == ("LVNELTEFAK", "VLNELTEFAK", False)
    assert best["behind_best"] == 0 and best["enzyme_first"] == best["enzyme_last"] == 1


def test_a_sure_peptide_overrules_its_variant(match):
    assert match("YLGHEVADTSPLK", "YLGHEVADTSPLK") == []
    assert match("YLGHEVADTSPLK", "YLGHEVADTSPLK", probability=0.2)[0]["behind_best"] > 9


def test_a_deamidated_peptide_is_the_protein_s(match):
    best = match("LVDELTEFAK", "LVDELTEFAK")[0]
    assert parse_proforma(best["peptide"]).shifts[2] == pytest.approx(0.984016, abs=1e-5)
    assert (best["sequence"], best["isotope_error"], best["modifications"]) == ("LVNELTEFAK", 0, 1)


def test_a_peptide_that_the_alphabet_lacks_gives_way_to_ours(match):
    unknown = "Y[+1]L[-1]GHEAVDSTPLK"
    assert match("YLGHEAVDSTPLK", unknown)[0]["de_novo_peptide"] == unknown
    assert all(each["behind_best"] > 9 for each in match("YLGHEVADTSPLK", unknown))


def test_lower_ranks_find_stretches_too(match):
    assert match("LVNELTEFAK", "ELVTNEAFLK") == []
    (best,) = match("LVNELTEFAK", "ELVTNEAFLK", "VLNELTEFAK")
    assert (best["peptide"], best["de_novo_peptide"]) == ("LVNELTEFAK", "ELVTNEAFLK")


def test_each_file_of_a_mirror_experiment_has_its_own_enzyme(match):
    mirror = SearchContext.of(SearchOptions(), None, {}, {"run": "lysarginase"})
    for context, termini in ((mirror, 1), (None, 0)):
        best = match("KLVNELTEFA", "KLVNELTEFA", context=context)[0]
        assert best["enzyme_first"] == best["enzyme_last"] == termini

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass, parser

from denovo_spark.chemistry.alphabet import Alphabet
from denovo_spark.chemistry.enzymes import parse_enzyme
from denovo_spark.chemistry.ions import series_ion
from denovo_spark.chemistry.masses import WATER
from denovo_spark.chemistry.modifications import modification_by_name
from denovo_spark.chemistry.peptide import Peptide, parse_proforma
from denovo_spark.chemistry.tolerance import parse_tolerance
from denovo_spark.errors import UserError
from denovo_spark.search.options import SearchOptions
from denovo_spark.spectra.rewrite import fragment_masses, rotate, substitute

sequences = st.text("ACDEFGHIKLMNPQRSTVWY", min_size=2, max_size=40)
shifts = st.integers(-20_000_000, 400_000_000).map(lambda micro: micro / 1e6) | st.just(0.0)


@given(st.text("ACDEFGHIKLMNPQRSTVWYUO", min_size=1, max_size=40))
def test_peptide_masses_agree_with_pyteomics(sequence):
    assert parse_proforma(sequence).mass == pytest.approx(mass.calculate_mass(sequence=sequence), abs=1e-5)


@given(sequences, st.sampled_from("abcxyz"), st.integers(1, 4), st.data())
def test_ion_masses_agree_with_pyteomics(sequence, series, charge, data):
    bond = data.draw(st.integers(1, len(sequence) - 1))
    masses, ion = parse_proforma(sequence).residue_masses, series_ion(series, charge)
    fragment = sequence[:bond] if ion.n_terminal else sequence[bond:]
    expected = mass.calculate_mass(sequence=fragment, ion_type=series.replace("z", "z-dot"), charge=charge)
    assert ion.mz(sum(masses[:bond]), sum(masses)) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("Carbamidomethyl", "C2H3NO"),
        ("ox", "O"),
        ("UNIMOD:21", "HPO3"),
        ("acetyl", "C2H2O"),
        ("Deamidated", "H-1N-1O"),
        ("Carbamyl", "HCNO"),
        ("AMCA", "C12H9NO3"),
        ("GG", "C4H6N2O2"),
        ("TMT6plex", "H20C8C[13]4NN[15]O2"),
        ("TMTpro", "H25C8C[13]7NN[15]2O3"),
    ],
)
def test_modification_masses_agree_with_their_formulas(name, formula):
    assert modification_by_name(name).mass == pytest.approx(mass.calculate_mass(formula=formula), abs=2e-6)


@given(sequences, st.data())
def test_proforma_round_trips(sequence, data):
    peptide = Peptide(
        sequence, tuple(data.draw(shifts) for _ in sequence), data.draw(shifts), data.draw(shifts)
    )
    assert parse_proforma(str(peptide)) == peptide


def test_proforma_takes_names_accessions_gaps_and_a_charge():
    peptide = parse_proforma("[Acetyl]-M[UNIMOD:35]X[+200.1]C[Carbamidomethyl]K/2")
    assert str(peptide) == "[+42.010565]-M[+15.994915]X[+200.100000]C[+57.021464]K"


@pytest.mark.parametrize("text", ["", "PEP[", "PEPXK", "PEPB", "M[Rust]K", "PEP+TIDE", "[+1]PEP"])
def test_bad_proforma_is_refused(text):
    with pytest.raises(UserError):
        parse_proforma(text)


@pytest.mark.parametrize(
    ("name", "rule"),
    [("Trypsin", "[KR](?!P)"), ("LysC", "K"), ("lys-n", ".(?=K)"), ("after:FW,before:D", "[FW]|.(?=D)")],
)
@given(protein=sequences)
def test_enzymes_cut_as_pyteomics_does(name, rule, protein):
    cuts = [0, *parse_enzyme(name).cleavage_sites(protein), len(protein)]
    assert {protein[a:b] for a, b in zip(cuts, cuts[1:], strict=False)} == parser.cleave(
        protein, rule, regex=True
    )


def test_a_tolerance_is_the_wider_of_its_parts():
    tolerance = parse_tolerance("20 ppm, 0.01Da")
    assert (tolerance.at(100), tolerance.at(1000)) == pytest.approx((0.01, 0.02))
    assert parse_tolerance(str(tolerance)) == tolerance


def test_a_variable_modification_stands_in_for_a_fixed_one():
    alphabet = Alphabet(["TMT6plex", "Carbamidomethyl"], ["Acetyl@N-term", "0@C"])

    def spelled(text):
        return alphabet.encode(parse_proforma(text)) is not None

    assert spelled("[TMT6plex]-AC[Carbamidomethyl]K[TMT6plex]") and spelled("[Acetyl]-ACR")
    assert not any(map(spelled, ["ACR", "[TMT6plex]-AK", "[TMT6plex]-AA[Acetyl]R"]))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"enzyme": "tripsin"}, "did you mean 'trypsin'"),
        ({"precursor_tolerance": "20"}, "a number and a unit"),
        ({"fragment_tolerance": "0ppm"}, "above 0"),
        ({"variable_modifications": ["Oxydation@M"]}, "did you mean 'Oxidation'"),
        ({"variable_modifications": ["+12"]}, "needs a site"),
        ({"variable_modifications": ["+12@B"]}, "neither residue letters"),
        ({"variable_modifications": ["-50@G"]}, "lighter than"),
        ({"variable_modifications": ["1@ACDEFGHKLMNPQRSTVWY", "2@ACDEFGHKLMNPQRSTVWY"]}, "too many"),
        ({"fixed_modifications": ["Carbamidomethyl", "Propionamide"]}, "C has more than one"),
        ({"charges": []}, "charges must be from 1"),
        ({"top": 0}, "top must be from 1"),
    ],
)
def test_bad_options_are_explained(settings, message):
    with pytest.raises(UserError, match=message):
        SearchOptions(**settings)


def ladder(text):
    masses = np.array(parse_proforma(text).residue_masses)
    return masses, np.sort(np.concatenate([series[:-1] for series in fragment_masses(masses)])) + 1.007276


@pytest.mark.parametrize("b_rich", [False, True])
def test_rotating_a_ladder_gives_that_of_the_mirror_peptide(b_rich):
    masses, mz = ladder("LVNELTEFAK")
    assert np.sort(rotate(mz, masses, b_rich, 2, 20.0, 0.0)) == pytest.approx(ladder("KLVNELTEFA")[1])


def test_substituting_a_residue_moves_its_ions_and_leaves_the_noise():
    (old, mz), (new, expected) = ladder("LVNELTEFAK"), ladder("LVNELT[Phospho]EFAK")
    moved = substitute(np.append(mz, 1500.0), old, new, 2, 20.0, 0.0)
    assert np.sort(moved) == pytest.approx([*expected, 1500.0])
    assert fragment_masses(new)[1][-1] == pytest.approx(new.sum() + WATER)

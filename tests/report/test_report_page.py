import shutil

import numpy as np
import pyarrow as pa
import pytest

from denovo_spark.chemistry.ions import series_ion
from denovo_spark.chemistry.peptide import parse_proforma
from denovo_spark.pipeline.tables import write_table
from denovo_spark.report.annotate import UNNAMED_PEAKS, IonRules, annotate, ion_coverage
from denovo_spark.report.overview import BEST_PEPTIDES
from denovo_spark.settings.steps import MappingSettings
from denovo_spark.simulation.peptides import random_proteins
from denovo_spark.simulation.spectra import simulate_spectra
from denovo_spark.spectra.schema import PSM_SCHEMA
from denovo_spark.workflows.job import Job
from denovo_spark.workflows.output import OutputFolder
from denovo_spark.workflows.steps.mapping import map_and_report, prepare_mapping

MARKUP = '</script><img src="picture.png" onerror="console.error(1)"><!-- $data é'
PROTEIN = random_proteins(1, np.random.default_rng(0), length=700)[0].replace("I", "L")
SEQUENCES = [PROTEIN[start : start + 10] for start in range(BEST_PEPTIDES + 100)]


@pytest.fixture(scope="module")
def browser():
    executable = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if executable is None:
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def open_report(browser):
    """Opens a report, and fails the test if the page complains or asks for anything but itself."""
    page, complaints, requests, opened = browser.new_page(), [], [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))

    def open_page(path):
        opened.append(path.as_uri())
        page.goto(opened[-1])
        return page

    yield open_page
    page.close()
    assert complaints == [] and requests == opened


def write_report(spark, folder, psms, spectra=None, pairs=None, **settings):
    settings = MappingSettings(output=str(folder), **settings)
    job = Job("mirror", settings, OutputFolder(settings.output))
    table = spark.createDataFrame(pa.Table.from_pylist(psms, PSM_SCHEMA))
    map_and_report(
        job,
        write_table(table, job.output.scratch("psms.parquet")),
        prepare_mapping(job, settings),
        spectra,
        pairs,
    )
    job.output.publish(job.record())
    return folder / "report.html"


def test_a_full_report_works_offline(spark, tmp_path, open_report):
    peptides = list(map(parse_proforma, SEQUENCES))
    spectra = pa.table(simulate_spectra(peptides, [2] * len(peptides), "hcd", np.random.default_rng(0)))
    psms = [
        {
            "file": file,
            "index": index,
            "spectrum_id": MARKUP * 20,
            "status": "sequenced",
            "rank": 1,
            "charge": 2,
        }
        | {"peptide": sequence, "sequence": sequence, "probability": 1 - index / 1000, "score": float("nan")}
        | {"residue_probabilities": [0.95] * 8 + [0.7, 0.1], "mass_error_ppm": index % 9 - 4.0}
        | {"group": "pair" if index < 2 else None, "ion_coverage": 1.0}
        for file, index, sequence in zip(
            spectra["file"].to_pylist(), spectra["index"].to_pylist(), SEQUENCES, strict=True
        )
    ]
    skipped = {"file": "other", "index": 0, "status": "no_peaks", "rank": 1}
    (tmp_path / "one.fasta").write_text(f">P1 {MARKUP}\n{PROTEIN}\n", "utf-8")
    pairs = spark.createDataFrame(pa.table({"type": ["A1"]}))
    fasta = (str(tmp_path / "one.fasta"),)
    path = write_report(
        spark, tmp_path / "out", [*psms, skipped], spark.createDataFrame(spectra), pairs, fasta=fasta
    )
    page = open_report(path)

    assert path.stat().st_size < 1_500_000
    assert page.locator(".tiles b").all_inner_texts() == ["601", "600", "101", "1", "600", "1"]
    headings = set(page.locator("h2").all_inner_texts())
    assert headings >= {
        "Probability",
        "Precursor mass error",
        "FDR against mass",
        "Protein coverage",
        "Pairs by type",
    }
    assert "no peaks" in page.locator("main").inner_text()
    assert MARKUP in page.locator("#proteins").inner_text() and page.locator("img").count() == 0

    rows = page.locator("#peptides tbody tr")
    assert rows.count() == BEST_PEPTIDES
    assert page.locator("#spectrum svg").get_attribute("aria-label") == "mirror plot"
    page.get_by_label("Search peptides").fill(SEQUENCES[77].replace("L", "I").lower())
    assert rows.count() == 1 and rows.locator(".sure").count() == 8 and rows.locator(".doubtful").count() == 1
    rows.click()
    assert page.locator("#spectrum svg").get_attribute("aria-label") == "annotated spectrum"
    assert page.locator("#spectrum .ladder").text_content() == SEQUENCES[77]
    assert page.locator("#spectrum text.c-ion").count() >= 3
    page.get_by_label("Search peptides").fill("")
    for _ in range(2):
        page.get_by_role("button", name="Probability").click()
    assert rows.first.locator(".peptide").inner_text() == SEQUENCES[BEST_PEPTIDES - 1]


def test_novel_peptides_are_drawn_beside_their_mass_shifts(spark, tmp_path, open_report):
    sequences = ["LVNELTVFAK", "WHYQDWPHFYK"]
    spectra = simulate_spectra(list(map(parse_proforma, sequences)), [2, 2], "hcd", np.random.default_rng(0))
    known = {"status": "sequenced", "rank": 1, "charge": 2, "probability": 0.99}
    psms = [
        row | known | {"peptide": row["label"], "sequence": row["label"]}
        for row in spectra.select(["file", "index", "precursor_mz", "label"]).to_pylist()
    ]
    (tmp_path / "one.fasta").write_text(">P1<img>\nMAAKLVNELTEFAKTMCSDG\n")
    frame, fasta = spark.createDataFrame(pa.table(spectra)), (str(tmp_path / "one.fasta"),)
    page = open_report(write_report(spark, tmp_path / "out", psms, frame, fasta=fasta))
    rows = page.locator("#novel tbody tr")
    assert rows.count() == 2 and page.locator("img").count() == 0
    assert rows.first.locator("td").all_inner_texts()[3:] == [
        "P1<img>",
        "LVNELTEFAK",
        "7:E>V",
        "-29.974",
        "Glu->Val",
    ]
    rows.last.click()
    assert page.locator("#novel-spectrum .ladder").text_content() == sequences[1]
    assert page.locator("#shifts rect title").all_text_contents() == ["-30 Da Glu->Val: 1"]


def test_a_run_without_peptides_has_a_report(spark, tmp_path, open_report):
    psms = [{"file": "f", "index": 0, "status": "no_peptide", "rank": 1}]
    page = open_report(write_report(spark, tmp_path / "out", psms))
    assert "No spectrum has a peptide." in page.locator("main").inner_text()


def test_ions_are_named_and_other_peaks_are_thinned():
    peptide = parse_proforma("PEPTIDEK")
    total, prefix = sum(peptide.residue_masses), sum(peptide.residue_masses[:3])
    ions = [series_ion("b").mz(prefix, total), series_ion("y", 2).mz(prefix, total)]
    plot = annotate(
        np.r_[ions, 2000 + np.arange(150)], np.r_[1, 2, np.full(150, 50.0)], peptide, 3, IonRules()
    )
    assert plot["ions"] == [[0, "b", 3, 1], [1, "y", 5, 2]]
    assert plot["mz"][:2] == pytest.approx(ions, abs=1e-3) and len(plot["mz"]) == 2 + UNNAMED_PEAKS


def test_ion_coverage_counts_bonds_in_the_strongest_peaks():
    peptide = parse_proforma("PEPK")
    prefixes = np.cumsum(peptide.residue_masses)
    mz = np.r_[[series_ion("y").mz(prefix, prefixes[-1]) for prefix in prefixes[:-1]], 2000 + np.arange(198)]
    assert ion_coverage(mz, np.r_[9.0, 9, 9, np.ones(198)], peptide, 2, IonRules()) == 1
    assert ion_coverage(mz, np.r_[9.0, 9, 0.5, np.ones(198)], peptide, 2, IonRules()) == 2 / 3

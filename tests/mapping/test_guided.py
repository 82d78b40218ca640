import json
import re

import numpy as np
import pandas as pd
import pytest

from denovo_spark import api
from denovo_spark.formats.fasta import read_fasta
from denovo_spark.guided.combination import Examples, fit_combination
from denovo_spark.guided.evidence import FEATURES
from denovo_spark.mapping import storing
from denovo_spark.pipeline import protein_scans, source
from denovo_spark.pipeline.result_labels import load_labels, sequenced_files


def test_the_weights_follow_the_run_in_any_order_of_its_matches():
    rng, count = np.random.default_rng(0), 1500
    decoy, features = np.arange(count) % 3 == 0, rng.normal(size=(count, len(FEATURES))).astype(np.float32)
    is_right = np.arange(count) % 3 == 1
    useless, unexpected = (list(FEATURES).index(name) for name in ("log_length", "charge"))
    features[is_right, :8] += 1.4 * np.array(list(FEATURES.values()))[:8]
    features[is_right, unexpected] += 4
    examples = Examples(rng.permutation(count), np.arange(count), decoy, features)
    fitted = fit_combination(examples)
    assert (fitted.weights[:, unexpected] > 2 * abs(fitted.weights[:, useless])).all()
    score = fitted.score(examples.spectrum, features)
    assert np.mean(score[is_right] > np.quantile(score[decoy], 0.99)) > 0.95
    # Wrong targets score as decoys do.
    assert np.mean(score[~is_right & ~decoy] > np.median(score[decoy])) == pytest.approx(0.5, abs=0.08)
    order = rng.permutation(count)
    assert np.array_equal(
        fit_combination(Examples(*(each[order] for each in examples))).weights, fitted.weights
    )


def table(folder, name, *order):
    return pd.read_parquet(folder / f"{name}.parquet").sort_values(list(order), ignore_index=True)


def test_a_guided_job_finds_more_and_gives_the_same_rows_however_it_is_divided(
    spark, run_job, tmp_path, monkeypatch
):
    made = run_job("simulate", "--count", 300, "--output", tmp_path / "made").output
    spectra, fasta = made / "simulated.mgf", tmp_path / "changed.fasta"
    labels = [re.sub(r"\[.*?\]|-", "", each) for each in re.findall(r"SEQ=(.*)", spectra.read_text())]
    changed = {
        each: f"{each[:4]}{'W' if each[4] != 'W' else 'A'}{each[5:]}" for each in labels[:60] if len(each) > 9
    }
    text = "".join(
        f">{each.accession}\n{each.sequence}\n" for each in read_fasta(str(made / "proteins.fasta"))
    )
    fasta.write_text(re.sub("|".join(changed), lambda found: changed[found[0]], text))
    labels = np.array([each.replace("I", "L") for each in labels])

    job = run_job(
        "sequence", spectra, "--fasta", fasta, "--guided", "--no-detect", "--output", tmp_path / "out"
    )
    peptides, matches = table(job.output, "peptides", "sequence"), table(job.output, "guided", "index")
    accepted, supporting = peptides[peptides.accepted], matches[matches.accepted]
    psms = table(job.output, "psms", "index")
    assert (accepted.match == "guided").sum() >= 10
    assert (accepted.sequence.isin(psms.sequence) == (accepted.match == "exact")).all()
    assert np.mean(supporting.sequence == labels[supporting["index"]]) > 0.97
    assert supporting.groupby("sequence").size().to_dict() == dict(
        zip(accepted.sequence, accepted.spectra, strict=True)
    )
    assert job.summary["mapping"]["guided_spectra"] == len(supporting)

    novel = pd.read_csv(job.output / "novel.tsv", sep="\t").set_index("sequence")
    expected = {
        old.replace("I", "L"): f"5:{new[4]}>{old[4].replace('I', 'L')}" for old, new in changed.items()
    }
    listed = novel.substitutions[novel.index.isin(expected)]
    assert len(listed) >= max(0.4 * len(expected), 0.7 * len(novel))
    assert np.mean(listed == listed.index.map(expected)) > 0.9
    page = re.search(r'id="data">(.*?)</script>', (job.output / "report.html").read_text("utf-8"))
    assert all(each["psm"]["plot"]["ions"] for each in json.loads(page[1])["novel"]["peptides"])

    taught = load_labels(spark, [str(job.output)], print).select("index", "peptide").collect()
    assert sorted(map(tuple, taught)) == list(zip(supporting["index"], supporting.peptide, strict=True))
    assert sequenced_files([str(job.output)]) == [str(spectra)]

    # The proteins in many parts and two shares, every step in tasks, and the spectra in another order.
    monkeypatch.setattr(storing, "PIECE_BYTES", len(text) // 5)
    monkeypatch.setattr(storing, "BLOCK_RESIDUES", 1000)
    monkeypatch.setattr(protein_scans, "RESIDUES_A_TASK", 1)
    monkeypatch.setattr(source, "_DRIVER_BYTES", 0)
    shuffled = api.load_spectra(spark, spectra).repartition(3, "precursor_mz")
    again = api.map_peptides(job.output, fasta, guided=True, spectra=shuffled)
    for name, key in (
        ("peptides", "sequence"),
        ("proteins", "accession"),
        ("guided", "index"),
        ("novel", "sequence"),
    ):
        own = getattr(again, name).toArrow().to_pandas().sort_values(key, ignore_index=True)
        pd.testing.assert_frame_equal(own, table(job.output, name, key), check_exact=True)


def test_guided_needs_proteins_and_spectra(run_job, tmp_path):
    (tmp_path / "a.mgf").write_text("BEGIN IONS\nPEPMASS=500\nCHARGE=2+\n200 1\nEND IONS\n")
    for arguments, cause in (
        (["sequence", tmp_path / "a.mgf"], "--guided needs --fasta"),
        (["fdr", tmp_path / "a.tsv", "--fasta", tmp_path / "a.fasta"], "--guided needs --spectra"),
    ):
        assert cause in run_job(*arguments, "--guided", "--output", tmp_path / "out", check=False).error

import numpy as np
import pandas as pd
import pytest

from denovo_spark.evaluation.metrics import count_matches
from denovo_spark.mirror.truth import true_pairs
from denovo_spark.mirror.types import proteases_of
from denovo_spark.search.options import SearchOptions
from denovo_spark.simulation.files import mgf_text
from denovo_spark.simulation.mirror import simulate_mirror_digests
from denovo_spark.simulation.peptides import random_proteins


@pytest.fixture(scope="module")
def digests(tmp_path_factory):
    """Both pairs of proteases, as one file a digest: the labels of each file, and the true pairs."""
    folder, rng, labels, truth = tmp_path_factory.mktemp("mirror"), np.random.default_rng(0), {}, set()
    for enzyme in ("trypsin", "lys-c"):
        proteases = proteases_of(enzyme)
        (sides,) = simulate_mirror_digests(
            random_proteins(60, rng, 150), 160, SearchOptions(enzyme=enzyme), rng
        )
        a, b = (folder / f"{name}.mgf" for name in (proteases.c_term, proteases.n_term))
        for path, side in zip((a, b), sides, strict=True):
            path.write_bytes(mgf_text(side))
            labels[str(path)] = side["label"].to_pylist()
        found = true_pairs(labels[str(a)], labels[str(b)], proteases)
        truth |= {(str(a), a_row, str(b), b_row, kind) for a_row, b_row, kind in found}
    return labels, truth


def test_two_pairs_of_proteases_in_one_run(run_job, digests, tmp_path):
    labels, truth = digests
    inputs = [
        word
        for pair in zip(("--c-term", "--n-term", "--lys-c", "--lys-n"), labels, strict=True)
        for word in pair
    ]
    job = run_job(
        "mirror",
        *inputs,
        "--model",
        "hcd",
        "--pair-fdr",
        0.05,
        "--fraction-window",
        0,
        "--output",
        tmp_path / "out",
    )

    pairs = pd.read_parquet(job.output / "pairs.parquet")
    found = set(pairs[["a_file", "a_index", "b_file", "b_index", "type"]].itertuples(index=False, name=None))
    assert len(found & truth) >= 0.85 * len(truth) and len(found - truth) <= 0.1 * len(found)
    assert set(pairs.proteases) == {"trypsin/lysarginase", "lys-c/lys-n"} and pairs.q_value.max() <= 0.05
    assert job.summary["pairing"]["confirmed_pairs"] == pairs.confirmed.sum() > 0.7 * len(pairs)

    psms = pd.read_parquet(job.output / "psms.parquet")
    assert sorted(zip(psms.file, psms["index"], strict=True)) == sorted(
        (file, index) for file in labels for index in range(len(labels[file]))
    )
    joint = psms[psms.group.notna()]
    assert set(joint.group) <= set(pairs.group) and len(joint) == job.summary["pairing"][
        "grouped_spectra"
    ] > len(truth)
    right = count_matches(
        joint.peptide, (labels[file][index] for file, index in zip(joint.file, joint["index"], strict=True))
    )
    assert right.strict_peptides.mean() > 0.5
    assert joint.ion_coverage.mean() > joint.spectrum_ion_coverage.mean()
    assert job.summary["counts"]["in"] == 320 and (job.output / "report.html").exists()


def test_bad_settings_are_one_line(run_job, digests, tmp_path):
    a, b, lys_c, _ = digests[0]
    for arguments, cause in (
        (["--c-term", a], "--n-term is required"),
        (["--c-term", a, "--n-term", a], "given for two digests"),
        (["--c-term", a, "--n-term", b, "--lys-c", lys_c], "must be given together"),
        (["--c-term", a, "--n-term", b, "--enzyme", "glu-c"], "has no mirror"),
        (["--c-term", a, "--n-term", b, "--pair-fdr", 2], "pair_fdr must be above 0 and below 1"),
    ):
        assert cause in run_job("mirror", *arguments, "--output", tmp_path / "out", check=False).error

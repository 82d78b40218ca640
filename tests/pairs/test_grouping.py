import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from denovo_spark.errors import UserError
from denovo_spark.pipeline.pairs import PairingRules, find_groups, link_scans, with_parts
from denovo_spark.spectra.grouping import Link, Scan, group_scans, parallel_runs
from udfs.pairs import group_run

SCAN_COLUMNS = (
    "file string, index long, scan long, retention_time double, precursor_mz double, charges array<int>"
)


def link_all(scans, reach):
    pairs = itertools.combinations(scans, 2)
    return [Link(b.position - a.position, a, b) for a, b in pairs if b.position - a.position <= reach]


@given(
    st.dictionaries(st.integers(0, 40), st.sampled_from(["HCD", "ETD", ""])), st.integers(2, 5), st.randoms()
)
def test_groups_are_disjoint_bounded_cliques_whatever_the_order(activations, size, random):
    links = link_all([Scan("a", *item) for item in sorted(activations.items())], reach=6)
    groups = group_scans(links, size)
    members = [scan for group in groups for scan in group]
    assert len(members) == len(set(members))
    assert all(2 <= len(group) <= size and group[-1].position - group[0].position <= 6 for group in groups)
    assert all(link.a in members or link.b in members for link in links)
    assert group_scans(random.sample(links, len(links)), size) == groups


def test_unlike_scans_pair_before_repeats():
    scans = [Scan("a", position, kind) for position, kind in [(0, "HCD"), (1, "HCD"), (5, "ETD"), (6, "ETD")]]
    groups = group_scans(link_all(scans, reach=10), 2)
    assert [[scan.activation for scan in group] for group in groups] == [["HCD", "ETD"]] * 2


@pytest.mark.parametrize(
    ("files", "activations", "parallel"),
    [
        (["a.mgf", "b.mgf"], [], []),
        (["acid_1.mgf", "aetd_1.mgf"], [], []),
        (["a_CID.mgf", "b_CID.mgf", "b_etd.mgf"], [], [(1, 2)]),
        (
            ["cid/a.mgf", "cid/b.mgf", "etd/b.mgf", "etd/a.mgf"],
            ["CID", "CID", "ETD", "ETD"],
            [(0, 3), (1, 2)],
        ),
        (["w.mgf", "x.mgf", "y.mgf", "z.mgf"], ["CID", "CID", "ETD", "ETD"], [(0, 2), (1, 3)]),
    ],
)
def test_which_files_are_parallel(files, activations, parallel):
    runs = parallel_runs(files, dict(zip(files, activations, strict=False)))
    pairs = itertools.combinations(range(len(files)), 2)
    assert [(a, b) for a, b in pairs if runs[files[a]] == runs[files[b]]] == parallel


def test_uneven_parallel_files_are_refused():
    with pytest.raises(UserError, match="2 CID, 1 ETD"):
        parallel_runs(["x", "y", "z"], {"x": "CID", "y": "CID", "z": "ETD"})


def test_links_need_one_run_mass_charge_and_neighbourhood(spark):
    rows = [
        ("a", 0, 1, 0.0, 500.0, [2]),
        ("a", 1, 500, 9.0, 500.005, [2, 3]),  # near in time, which decides
        ("a", 2, 3, 60.0, 500.0, [2]),
        ("a", 3, 4, 1.0, 500.0, [4]),
        ("a", 4, 5, 1.0, 500.1, [2]),
        ("b", 0, 1, None, 500.0, [2]),
        ("b", 1, 90, None, 500.0, []),  # no time and no charge
        ("b", 2, 300, None, 500.0, [2]),
    ]
    spectra = spark.createDataFrame(rows, SCAN_COLUMNS).selectExpr(
        "*", "'' activation", "string(null) problem"
    )
    links = link_scans(spectra, PairingRules()).select("a_file", "a_index", "b_file", "b_index").collect()
    assert sorted(map(tuple, links)) == [("a", 0, "a", 1), ("b", 0, "b", 1)]


def test_one_large_run_is_grouped_in_parts_with_the_same_result(spark):
    # Chains of precursors, each linked only to its neighbours, that span several bins of m/z.
    rng = np.random.default_rng(0)
    mz = rng.choice(rng.uniform(400, 1200, 40), 600) * (1 + rng.uniform(0, 80e-6, 600))
    rows = [
        (f"{row % 3}.mgf", row, row, rng.uniform(0, 20), mz[row].item(), [[2], [2, 3], []][rng.integers(3)])
        for row in range(len(mz))
    ]
    spectra = spark.createDataFrame(rows, SCAN_COLUMNS).selectExpr(
        "*", "'' activation", "string(null) problem", "'' run"
    )
    links = with_parts(link_scans(spectra, PairingRules()), 100).toArrow()
    sizes = links["part"].to_pandas().value_counts()
    assert len(sizes) >= 10 and sizes.max() < 250
    members = find_groups(spectra, PairingRules(), links_a_part=100).toArrow()
    assert len(members) > 400
    assert members.sort_by("index").to_pylist() == group_run(links, 4).sort_by("index").to_pylist()


def test_the_job_pairs_parallel_files_and_sequences_the_rest_alone(run_job, tmp_path):
    simulated = run_job(
        "simulate", "--count", "30", "--fragmentation", "cid,etd", "--output", tmp_path / "run"
    )
    text = (simulated.output / "simulated.mgf").read_text().replace("ACTIVATION=", "COM=")
    blocks = [block + "END IONS\n" for block in text.split("END IONS\n")[:-1]]
    (tmp_path / "x.mgf").write_text("".join(blocks[::2]))
    (tmp_path / "y.mgf").write_text("".join(blocks[1:50:2]))

    inputs = [tmp_path / "x.mgf", tmp_path / "y.mgf", "--activation", "cid,etd"]
    result = run_job("pair", *inputs, "--max-scan-distance", "1", "--output", tmp_path / "out")

    pairs, psms = (pd.read_parquet(result.output / f"{name}.parquet") for name in ("pairs", "psms"))
    assert sorted(zip(pairs["a_index"], pairs["b_index"], strict=True)) == [(row, row) for row in range(25)]
    assert set(pairs["type"]) == {"CID/ETD"}
    assert len(psms) == result.summary["counts"]["in"] == 55
    assert result.summary["spectra_by_model"] == {"cid": 30, "etd": 25}
    assert psms[psms["index"] >= 25]["group"].isna().all()
    assert psms.groupby("group")["peptide"].nunique().tolist() == [1] * 25


def test_real_hcd_and_etd_scans_read_angiotensin(run_job, shared_data, tmp_path):
    run = shared_data / "runs/angiotensin_hcd_etd_ethcd.mzXML"
    result = run_job("pair", run, "--enzyme", "none", "--output", tmp_path / "out")
    assert result.summary["pairing"]["pairs_by_type"]["ETD/HCD"] > 10
    psms = pd.read_parquet(result.output / "psms.parquet")
    grouped = psms[psms["group"].notna() & ((psms["precursor_mz"] - 432.90).abs() < 0.01)]
    assert len(grouped) > 10 and (grouped["sequence"] == "DRVYLHPFHL").mean() >= 0.8

import json
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from denovo_spark.chemistry.peptide import parse_proforma
from denovo_spark.cli.arguments import parse_arguments
from denovo_spark.errors import UserError
from denovo_spark.models.store import load_model
from denovo_spark.pipeline.labels import split_inputs
from denovo_spark.pipeline.result_labels import load_labels
from denovo_spark.recalibration.correct import scale_masses
from denovo_spark.search.options import SearchOptions
from denovo_spark.simulation.files import mgf_text
from denovo_spark.simulation.peptides import random_proteins
from denovo_spark.simulation.runs import simulate_run


def write_results(folder, file, peptides, probability=1.0):
    folder.mkdir()
    sequences = [parse_proforma(peptide).sequence.replace("I", "L") for peptide in peptides]
    psms = {"file": str(file), "index": range(len(peptides)), "rank": 1, "peptide": peptides}
    pd.DataFrame(psms | {"sequence": sequences, "probability": probability}).to_parquet(
        folder / "psms.parquet"
    )
    return sequences


def write_mapping(folder, sequences, accepted=True, match="exact"):
    folder.mkdir(exist_ok=True)
    pd.DataFrame({"sequence": sequences, "accepted": accepted, "match": match}).to_parquet(
        folder / "peptides.parquet"
    )


def test_from_is_a_flag_and_a_key_beside_its_old_name(tmp_path):
    (tmp_path / "a.toml").write_text('[train]\nfrom = "cid"\n')
    for words in (["--from", "cid"], ["--from-model=cid"], ["--config", str(tmp_path / "a.toml")]):
        assert parse_arguments("train", ["a.mgf", *words, "--output", "m"])[0].from_model == "cid"


def test_only_accepted_peptides_become_labels(spark, tmp_path):
    out, fdr, run = tmp_path / "out", tmp_path / "fdr", tmp_path / "run.mgf"
    sequences = write_results(out, run, ["AAK", "DM[+15.994915]K", "EEK", "FFK"], [0.999, 0.2, 0.5, 0.5])
    write_mapping(fdr, sequences, [False, True, True, False], ["exact", "exact", "tolerant", "exact"])

    def labels(*folders):
        return [row.peptide for row in load_labels(spark, list(map(str, folders)), print).collect()]

    assert labels(out) == ["AAK"]
    with pytest.raises(UserError, match="name the results that were mapped"):
        labels(fdr)
    (fdr / "summary.json").write_text(json.dumps({"settings": {"results": [str(out)]}}))
    assert labels(fdr) == labels(out, fdr) == ["DM[+15.994915]K"]
    write_mapping(out, sequences, accepted=False)
    with pytest.raises(UserError, match="accepted no peptide"):
        labels(out)
    with pytest.raises(UserError, match=r"run\.mgf is gone"):
        split_inputs(fdr)
    run.touch()
    assert split_inputs(fdr) == ([str(run)], [str(fdr)])


def test_fine_tuning_on_a_label_table_and_on_mapped_results(run_job, tmp_path):
    rng = np.random.default_rng(0)
    spectra = pa.concat_batches(
        list(simulate_run(random_proteins(150, rng), 160, ["hcd"], SearchOptions(), rng))
    )
    spectra = scale_masses(spectra, *np.full((2, len(spectra)), 1 + 25e-6))
    own, mapped = spectra[:80], spectra[80:]
    for name, part in (("own", own), ("mapped", mapped)):
        (tmp_path / f"{name}.mgf").write_bytes(re.sub(rb"SEQ=.*\n", b"", mgf_text(part)))
    table = {"File": "own.raw", "Scan": own["scan"], "Peptide": own["label"], "q-value": [0.5] * 5 + [0] * 75}
    pd.DataFrame(table).to_csv(tmp_path / "search.tsv", sep="\t", index=False)
    sequences = write_results(tmp_path / "out", tmp_path / "mapped.mgf", mapped["label"].to_pylist())
    write_mapping(tmp_path / "out", sequences[:60])

    inputs = [tmp_path / name for name in ("*.mgf", "search.tsv", "out")]
    result = run_job("train", *inputs, "--from", "hcd", "--epochs", "0.1", "--output", tmp_path / "model")
    tuned, start = load_model(str(result.output)), load_model("hcd")
    assert tuned.card["data"] == {
        "mapped.mgf": sum(each in sequences[:60] for each in sequences),
        "own.mgf": 75,
    }
    assert result.summary["recalibration"]["corrected_files"] == 2
    assert tuned.card["fine_tuned_from"] == start.card and tuned.ion_types == start.ion_types
    largest = max(start.arrays, key=lambda name: start.arrays[name].size)
    assert 0.8 < np.corrcoef(tuned.arrays[largest].ravel(), start.arrays[largest].ravel())[0, 1] < 1

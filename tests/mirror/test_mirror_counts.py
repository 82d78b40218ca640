import numpy as np
import pandas as pd
import pytest

from denovo_spark.mirror.counts import estimate_priors, pair_q_values


def counts(*rows):
    table = pd.DataFrame(rows, columns=["type", "level", "targets", "decoys"])
    return table.assign(isotope_offset=0, error_bin=0)


def test_a_type_cannot_hide_its_decoys_behind_the_others():
    rows = counts(("A1", 9, 5000, 0), ("E", 9, 100, 0), ("A1", 5, 4800, 20), ("E", 5, 100, 8))
    assert pair_q_values(rows, 2.0) == pytest.approx([1 / 5100, 1 / 5100, 57 / 10_000, 2 * 7 / 200])


def test_one_decoy_does_not_rule_out_a_rare_type():
    rows = counts(("E", 20, 0, 1), ("A1", 9, 970, 0), ("E", 9, 30, 0))
    assert pair_q_values(rows, 2.0)[1:] == pytest.approx([3 / 1000] * 2)


def test_weak_pairs_do_not_swamp_the_share_of_a_rare_type():
    rows = counts(("A1", 12, 999, 0), ("D", 12, 99, 0), ("A1", 6, 50_000, 50_000), ("D", 6, 49_000, 50_000))
    priors = estimate_priors(rows)
    assert priors.log_shares["type"] == pytest.approx({"A1": 0, "D": np.log(0.1)})
    assert priors.least_score == 6


def test_a_small_run_keeps_its_weak_pairs():
    assert estimate_priors(counts(("A1", 12, 40, 0), ("A1", 4, 50, 50))).least_score == -np.inf

import numpy as np
import pandas as pd
import pyarrow as pa
from hypothesis import example, given, settings
from hypothesis import strategies as st

from denovo_spark.pipeline import qvalues

SEEDED = np.random.default_rng(0)
MANY = [
    (value, SEEDED.random() < 0.5 - value / 130)
    for value in SEEDED.integers(0, 60, 400).astype(float).tolist()
]


def with_pandas(rows):
    value = rows["value"].fillna(-np.inf)
    fdr = value.map(
        lambda level: (rows.decoy[value >= level].sum() + 1) / max((~rows.decoy[value >= level]).sum(), 1e-9)
    )
    return value.map(lambda level: min(fdr[value <= level].min(), 1.0))


@settings(max_examples=6)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([None, np.nan, -np.inf, -1.5, -0.0, 0.0, 1.0, 2.0, 3.0, np.inf]),
            st.sampled_from([False] * 3 + [True]),
        ),
        min_size=10,
        max_size=60,
    )
)
@example(MANY)
@example([])
def test_q_values_equal_pandas_with_ties(spark, rows):
    columns = {
        "value": pa.array([row[0] for row in rows], pa.float64()),
        "decoy": pa.array([row[1] for row in rows], pa.bool_()),
    }
    found = qvalues.with_q_values(spark.createDataFrame(pa.table(columns)), "value").toArrow().to_pandas()
    assert len(found) == len(rows)
    pd.testing.assert_series_equal(found["q_value"], with_pandas(found), check_names=False, rtol=1e-12)


def test_no_step_gathers_all_rows_in_one_partition(spark):
    rows = spark.range(100).selectExpr("cast(id as double) as value", "id % 7 = 0 as decoy")
    plan = qvalues.with_q_values(rows, "value")._jdf.queryExecution().executedPlan().toString()
    assert "Window" in plan and "SinglePartition" not in plan

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F

from denovo_spark.chemistry.tolerance import Tolerance
from denovo_spark.pipeline.join import join_on_mass, tile_by_mass

CASES = 60


def random_masses(rng, tolerance, shifts):
    """Masses on, and one float either side of, the edges of bins and of each other's windows."""
    width = 8 * tolerance.at(2000.0)
    edges = width * np.floor(rng.uniform(300, 7000, 2) / width)
    left = np.concatenate(
        [edges, edges + rng.normal(0, tolerance.at(edges[0]), 2), edges + rng.choice(shifts)]
    )
    left = np.concatenate([left, left + [tolerance.at(mass) for mass in left]])
    right = np.array(
        [mass - rng.choice(shifts) + rng.choice([-1, 0, 1]) * tolerance.at(mass) for mass in left]
    )
    right = np.concatenate([right, edges])
    return [np.nextafter(side, side + rng.choice([-1, 0, 1], len(side))) for side in (left, right)]


@pytest.mark.parametrize(
    ("tolerance", "shifts", "tile_rows"),
    [
        (Tolerance(ppm=20), (0.0,), 1000),
        (Tolerance(da=0.5), (0.0, 0.25, -128.09496), 2),
        (Tolerance(ppm=10, da=0.02), (28.00615, -28.00615), 1),
    ],
)
def test_the_join_equals_brute_force(spark, tolerance, shifts, tile_rows):
    # Many random cases go through one Spark job, kept apart by the column `case`.
    rng = np.random.default_rng(0)
    cases = [random_masses(rng, tolerance, shifts) for _ in range(CASES)]
    left, right = (
        pd.DataFrame(
            [(case, row, mass) for case, sides in enumerate(cases) for row, mass in enumerate(sides[side])]
            + [(0, -1, np.nan), (0, -2, np.inf)],
            columns=["case", name, f"{name}_mass"],
        )
        for side, name in enumerate("ab")
    )
    expected = [
        (case, a, b, shift)
        for case, (a_masses, b_masses) in enumerate(cases)
        for a, a_mass in enumerate(a_masses)
        for b, b_mass in enumerate(b_masses)
        for shift in shifts
        if abs(a_mass - b_mass - shift) <= tolerance.at(a_mass)
    ]
    frames = map(spark.createDataFrame, (left, right))
    joined = join_on_mass(*frames, tolerance, shifts, on=["case"], tile_rows=tile_rows)
    assert len(expected) > 10 * CASES
    assert sorted(map(tuple, joined.select("case", "a", "b", "shift").collect())) == sorted(expected)


def test_a_hot_bin_is_cut_into_bounded_tiles(spark):
    left, right = (
        spark.range(1000).select(F.col("id").alias(s), F.lit(1000.1).alias(f"{s}_mass")) for s in "ab"
    )
    tiles = tile_by_mass(left, right, Tolerance(ppm=20), tile_rows=250)
    sizes = [row["count"] for row in tiles.right.groupBy(tiles.keys).count().collect()]
    assert len(sizes) == 16 and max(sizes) < 320

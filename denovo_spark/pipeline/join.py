"""Pairs of rows whose masses differ by a given amount, by an equi-join on binned mass.

A right row goes to the bin of its own mass, and a left row to each bin that its windows touch. A bin
with too many rows on either side is cut into tiles, like a chessboard: each left row takes one rank and
each right row one file. Any left and right row of a bin then meet in exactly one tile.
"""

from collections.abc import Sequence
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import AtomicType

from denovo_spark.chemistry.tolerance import Tolerance

LEFT_MASS = "a_mass"
RIGHT_MASS = "b_mass"
TILE_ROWS = 2000

_TYPICAL_MASS = 2000.0
# Windows are widened by this much, so that rounding at a bin's edge loses no pair.
_ROUNDING = 1e-7


class Tiles(NamedTuple):
    """Both sides with the columns `keys` added, on which to join or cogroup them."""

    left: DataFrame
    right: DataFrame
    keys: list[str]


def join_on_mass(
    left: DataFrame,
    right: DataFrame,
    tolerance: Tolerance,
    shifts: Sequence[float] = (0.0,),
    *,
    on: Sequence[str] = (),
    tile_rows: int = TILE_ROWS,
) -> DataFrame:
    """Each pair with |a_mass - b_mass - shift| <= tolerance.at(a_mass), once for each such `shift`.

    The columns `on` must be equal too; the sides may share no other column name. Every column is copied
    to every pair, so keep peak lists out: `tile_by_mass` is for those.
    """
    tiles = tile_by_mass(left, right, tolerance, shifts, on=on, tile_rows=tile_rows)
    error = F.abs(F.col(LEFT_MASS) - F.col(RIGHT_MASS) - F.col("shift"))
    return (
        tiles.left.join(tiles.right, tiles.keys)
        .drop(*tiles.keys[len(on) :])
        .withColumn("shift", F.explode(F.array(*(F.lit(float(shift)) for shift in dict.fromkeys(shifts)))))
        .where(error <= _half_width(tolerance))
    )


def tile_by_mass(
    left: DataFrame,
    right: DataFrame,
    tolerance: Tolerance,
    shifts: Sequence[float] = (0.0,),
    *,
    on: Sequence[str] = (),
    bin_width: float | None = None,
    tile_rows: int = TILE_ROWS,
) -> Tiles:
    """Key both sides so that each pair of `join_on_mass` meets under exactly one key, among near misses.

    A tile has about `tile_rows` rows a side at most. Both sides are also read to count their bins, so
    give them from Parquet or a cache. Rows without a mass are dropped.
    """
    width = bin_width or 8 * tolerance.at(_TYPICAL_MASS)
    reach = _half_width(tolerance) + _ROUNDING
    centres = [F.col(LEFT_MASS) - shift for shift in shifts]
    windows = [
        F.sequence(F.floor((mass - reach) / width), F.floor((mass + reach) / width)) for mass in centres
    ]
    left = _with_mass(left, LEFT_MASS).withColumn("mass_bin", F.explode(F.array_distinct(F.concat(*windows))))
    right = _with_mass(right, RIGHT_MASS).withColumn("mass_bin", F.floor(F.col(RIGHT_MASS) / width))
    bins = [*on, "mass_bin"]
    hot = F.broadcast(_hot_bins(left, right, bins, tile_rows))
    return Tiles(
        _spread(left, hot, bins, own="left", other="right"),
        _spread(right, hot, bins, own="right", other="left"),
        [*bins, "left_tile", "right_tile"],
    )


def _half_width(tolerance: Tolerance) -> Column:
    return F.greatest(F.lit(tolerance.da), F.lit(tolerance.ppm * 1e-6) * F.col(LEFT_MASS))


def _with_mass(rows: DataFrame, mass: str) -> DataFrame:
    # This also drops null, NaN and infinity, whose windows would have no end.
    return rows.where(F.col(mass).between(0.0, 1e7))


def _hot_bins(left: DataFrame, right: DataFrame, bins: list[str], tile_rows: int) -> DataFrame:
    sides = left.select(*bins, F.lit(True).alias("is_left")).union(right.select(*bins, F.lit(False)))
    return (
        sides.groupBy(*bins)
        .agg(
            F.ceil(F.count_if("is_left") / tile_rows).alias("left_tiles"),
            F.ceil(F.count_if(~F.col("is_left")) / tile_rows).alias("right_tiles"),
        )
        .where(F.greatest("left_tiles", "right_tiles") > 1)
    )


def _spread(rows: DataFrame, hot: DataFrame, bins: list[str], own: str, other: str) -> DataFrame:
    """Put each row in one of its own side's tiles, and in every tile of the other side."""
    # A hash of the row, not a random number, so that a task that is run again makes the same tiles.
    row_hash = F.xxhash64(*(field.name for field in rows.schema if isinstance(field.dataType, AtomicType)))
    return (
        rows.join(hot, bins, "left")
        .withColumn(f"{own}_tile", F.pmod(row_hash, F.greatest(f"{own}_tiles", F.lit(1))))
        .withColumn(
            f"{other}_tile", F.explode(F.sequence(F.lit(0), F.greatest(f"{other}_tiles", F.lit(1)) - 1))
        )
        .drop("left_tiles", "right_tiles")
    )

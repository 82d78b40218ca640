"""The index of the peaks against a plain search, and the choice of nodes."""

import numpy as np
import pytest

from denovo_spark.graph.merge import merge_nodes
from denovo_spark.graph.nodes import Proposals
from denovo_spark.graph.types import Hypotheses, Views
from denovo_spark.spectra.batch import SpectrumBatch, offsets_of
from denovo_spark.spectra.peaks import NO_PEAK, ascending_order, find_peak, prepare_peaks


@pytest.mark.parametrize(("ppm", "da"), [(25.0, 0.01), (0.0, 0.5), (3000.0, 0.0), (0.0, 40.0)])
def test_a_peak_is_found_up_to_the_edge_of_the_tolerance_and_no_further(ppm, da):
    random, sizes = np.random.default_rng(0), np.array([30, 0, 1, 30])
    mz = np.concatenate([np.sort(random.uniform(0.2, 900, size)) for size in sizes])
    one, intensity = np.ones(len(sizes)), random.uniform(1, 100, len(mz)).astype(np.float32)
    batch = SpectrumBatch(offsets_of(sizes), mz, intensity, one, np.arange(5), np.ones(4, np.int64), one)
    peaks, reach = prepare_peaks(batch, 100, ppm * one, da * one), np.maximum(da, 1e-6 * ppm * mz)
    edges = [mz + share * reach for share in (-1.01, -0.99, 0.0, 0.999, 1.002, 1.01)]
    for wanted in (*np.abs(np.concatenate(edges)), 1e5, 1e300, np.nan):
        for spectrum in range(len(sizes)):
            own = np.arange(*peaks.offsets[spectrum : spectrum + 2])
            near = own[np.abs(mz[own] - wanted) <= max(da, 1e-6 * ppm * wanted)]
            expected = near[intensity[near].argmax()] if len(near) else NO_PEAK
            assert find_peak(peaks, spectrum, wanted) == expected


@pytest.mark.parametrize("count", [0, 1, 7, 300, 3000])
def test_values_are_ordered_as_by_a_stable_sort(count):
    random = np.random.default_rng(count)
    spread, tied = random.lognormal(0, 9, count), random.integers(1, 5, count) / 3
    for values in (spread, tied, -tied, np.append(tied, np.inf)):
        assert np.array_equal(ascending_order(values), np.argsort(values, kind="stable"))


def test_a_weak_node_stays_in_a_gap_and_goes_beside_a_likely_node():
    mass, merit = np.array([200.0, 230.0, 600.0]), np.array([0.98, 0.01, 0.01])
    zero, total = np.zeros(1, np.int64), np.array([1000.0])
    hypotheses = Hypotheses(zero, np.arange(2), total, total - 0.01, total + 0.01, 0 * total)
    views = Views(zero, zero, zero + 2, zero, total, total, 0 * total)
    proposals = Proposals(np.zeros(3, np.int64), mass, np.full(3, 0.02), np.zeros((3, 2), np.int32))

    def kept(least_chance):
        return (
            merge_nodes(hypotheses, views, proposals, merit, np.array([9]), least_chance).mass[1:-1].tolist()
        )

    assert kept(0.0) == [200, 230, 600] and kept(0.004) == [200, 600]

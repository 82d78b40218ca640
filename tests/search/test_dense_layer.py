import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from denovo_spark.scoring.network.dense import dense
from denovo_spark.scoring.network.quantised import pack, quantised_dense, vector_lanes


@given(st.integers(0, 30), st.integers(1, 120), st.integers(1, 50), st.booleans())
def test_a_layer_agrees_with_numpy_wherever_a_row_stands(count, inputs, outputs, relu):
    rng = np.random.default_rng(count)
    rows, weight, bias = (rng.normal(size=shape) for shape in ((count, inputs), (inputs, outputs), outputs))
    result = dense(rows, weight, bias, relu)
    assert result == pytest.approx(np.maximum(rows @ weight + bias, 0 if relu else -np.inf), abs=1e-4)
    assert np.array_equal(dense(rows[::-1], weight, bias, relu)[::-1], result)


def test_weights_of_the_wrong_shape_are_refused():
    with pytest.raises(ValueError, match="was given rows of 4"):
        dense(np.ones((2, 4)), np.ones((3, 5)), np.ones(5), relu=False)


@pytest.mark.skipif(not vector_lanes(), reason="this processor has no AVX2")
@given(st.integers(0, 30), st.integers(16, 310), st.integers(1, 100), st.booleans())
def test_the_layer_in_bytes_is_close_and_the_same_with_every_instruction_set(count, inputs, outputs, relu):
    rng = np.random.default_rng(count)
    rows, weight, bias = (rng.normal(size=shape) for shape in ((count, inputs), (inputs, outputs), outputs))
    rows[::2], rows[1::5] = np.abs(rows[::2]), 0
    layer = pack(weight, bias)
    result = quantised_dense(rows, layer, relu, vector_lanes())
    exact = np.maximum(rows @ weight + bias, 0 if relu else -np.inf)
    assert result == pytest.approx(exact, abs=0.1 * np.sqrt(inputs))
    assert np.array_equal(quantised_dense(rows[::-1], layer, relu, 8)[::-1], result)

from itertools import product

import numpy as np
import pytest

from labctl.errors import InputError
from labctl.solvers import equalized_response, eye_opening, worst_case_eye
from tests.labctl.solvers import plain


def test_the_equalized_response_is_the_convolution():
    random = np.random.default_rng(0)
    pulse, taps = random.normal(size=(3, 3, 14)), random.normal(size=(3, 3, 4))
    np.testing.assert_allclose(equalized_response(pulse, taps, 3), plain.response(pulse, taps, 3), atol=1e-12)


@pytest.mark.parametrize("symbols", [(-1, 1), (-1, -1 / 3, 1 / 3, 1)])
@pytest.mark.parametrize("dfe", [0, 1, 5])
def test_the_opening_is_the_narrowest_gap_over_all_data(symbols, dfe):
    response = np.random.default_rng(1).normal(size=(2, 2, 5)) * 0.1
    response[1, 1, 2] = 2
    opening = eye_opening(response, 2, 1, levels=len(symbols), dfe=dfe)
    assert len(opening) == 5
    for t, height in enumerate(opening):
        main, rest = plain.cursors(response, 2, 1, t, dfe)
        rest = rest[rest != 0]
        others = np.array(list(product(symbols, repeat=len(rest)))) @ rest
        assert height == pytest.approx(
            (symbols[1] * main + others).min() - (symbols[0] * main + others).max()
        )


def test_each_line_is_sampled_at_its_own_best_instant():
    response = plain.lossy_bus(3, lines=3, loss=0.2)
    eye = worst_case_eye(response, 4)
    openings = np.array([eye_opening(response, 4, line) for line in range(3)])
    assert eye.sample_points.tolist() == openings.argmax(axis=1).tolist()
    assert eye.heights.tolist() == openings.max(axis=1).tolist()
    assert eye.height == eye.heights.min()


def test_a_dfe_does_not_flatter_a_closed_eye_by_cancelling_the_pulse():
    eye = worst_case_eye([[[0, 0, 0.4, 0.5, 0, 0, 0.3, 0.3]]], 1, dfe=2)
    assert (eye.height, eye.sample_points[0]) == (pytest.approx(-1.0), 3)


def test_mismatched_input_is_refused():
    with pytest.raises(InputError, match="for 1 lines"):
        equalized_response(np.ones((2, 2, 4)), np.ones((1, 1, 2)), 2)
    with pytest.raises(InputError, match="line is 2"):
        eye_opening(np.ones((2, 2, 4)), 2, 2)
    with pytest.raises(InputError, match="NaN"):
        worst_case_eye([[[1, np.nan]]], 1)

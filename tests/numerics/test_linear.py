"""The shared matrix tools."""

import numpy as np
import pytest

from obsdesign.numerics.linear import least_squares


@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_a_matrix_that_is_not_finite_is_refused_in_silence(entry, capfd):
    with pytest.raises(np.linalg.LinAlgError, match="not finite"):
        least_squares(np.array([[1.0, entry], [0.0, 1.0]]), np.ones(2))
    assert capfd.readouterr() == ("", "")

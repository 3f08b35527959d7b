import pytest
from scipy.special import stdtrit

from polling_core.numerics.student import critical_value


@pytest.mark.parametrize("freedom", [1, 2, 3, 4, 7, 28, 29, 31, 200])
def test_critical_values_against_scipy(freedom):
    assert critical_value(freedom) == pytest.approx(stdtrit(freedom, 0.975), rel=1e-9)

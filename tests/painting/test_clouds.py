import numpy as np
import pytest

from pcov.painting.clouds import paint
from tests.support.helpers import DATA, assert_close


@pytest.mark.parametrize("scheme", ["NGP", "CIC", "TSC", "PCS"])
def test_painting_agrees_with_pylians(scheme):
    reference, mesh = np.load(DATA / "pylians_painting.npz"), np.zeros((7, 7, 7), np.float32)
    paint(mesh, reference["positions"], 50.0, scheme, reference["masses"])
    assert_close(mesh, reference[scheme], 2e-6)

"""Several meshes of one frame, shared between ranks."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from pcov.painting.slabs import Layer, painted_slabs
from tests.support.threads import on_ranks

ORDERS = {"CIC": 2, "TSC": 3, "PCS": 4}
SIDES = st.lists(st.integers(12, 40), min_size=3, max_size=3).map(lambda sides: tuple(sorted(sides, reverse=True)))
LAYERS = st.builds(Layer, SIDES, st.sampled_from(list(ORDERS)), st.integers(1, 2))


def by_splines(fractions, weights, layer):
    order = ORDERS[layer.assignment]
    cloud = BSpline.basis_element(np.arange(order + 1) - order / 2, extrapolate=False)
    shares = [
        np.nan_to_num(cloud(n * x[:, None] - np.arange(n))) for x, n in zip(fractions.T, layer.cells, strict=True)
    ]
    return np.einsum("p,px,py,pz->xyz", weights**layer.weight_power, *shares, optimize=True)


@given(st.lists(LAYERS, min_size=1, max_size=3), st.sampled_from([1, 2, 3, 7, 14]), st.integers(1, 9))
def test_the_slabs_of_any_number_of_ranks_make_up_each_mesh(layers, ranks, chunks):
    """Some ranks may have no points, and some no planes."""
    random, named = np.random.default_rng(chunks), dict(enumerate(layers))
    fractions, weights = random.uniform(0.27, 0.73, (chunks, 60, 3)).astype("f4"), random.random((chunks, 60), "f4")
    slabs = on_ranks(
        ranks, lambda group: painted_slabs(((fractions[i], weights[i]) for i in group.share(chunks)), named, group)
    )
    for name, layer in named.items():
        expected = by_splines(fractions.reshape(-1, 3), weights.ravel(), layer)
        np.testing.assert_allclose(np.concatenate([each[name] for each in slabs]), expected, atol=2e-5)

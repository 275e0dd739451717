"""Painting a sparse catalogue without holding its mesh."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pcov.painting.canvas import Canvas
from pcov.parallel.group import SOLO


@given(st.sampled_from(["NGP", "CIC", "TSC", "PCS"]), st.integers(6, 27), st.integers(1, 300), st.booleans())
def test_held_points_give_the_same_planes_as_a_whole_mesh(assignment, nmesh, count, weighted):
    """From so few that they are held to the end, to so many that the mesh takes over part of the way through."""
    random, canvas = np.random.default_rng(count), Canvas(100.0, nmesh, assignment, SOLO)
    chunks = [(random.uniform(-50, 150, (count, 3)), random.random(count if weighted else 1, "f4")) for _ in range(3)]
    planes = np.array(list(canvas.planes(chunks, range(nmesh), 0.5)))
    np.testing.assert_allclose(planes, canvas.slab(chunks, range(nmesh), 0.5), atol=1e-5)

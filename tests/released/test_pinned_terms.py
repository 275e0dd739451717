"""Each route's terms, from the stored measurements of 0.3.0, against values that were pinned.

A change to the physics moves them. It then raises the statistic's revision, and pins them again:
python -m tests.released.test_pinned_terms FOLDER, where FOLDER holds routes.tar.xz unpacked.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import pcov
from tests.support.helpers import DATA, LINEAR

PINNED = DATA / "pinned_terms.json"
RANDOMS = {"path": str(Path(__file__).parent / "0.2.0/randoms.fits"), "galaxies": 18703, "normalisation": "mesh"}
KEYS = {
    "matter": {"window": "sphere", "volume": 1e9, "k_edges": [0.02, 0.05, 0.1, 0.17]},
    "tracers": {"volume": 1e9},
    "footprint": {"randoms": RANDOMS | {"Omega_m": 0.3175}, "k_edges": [0.07, 0.12, 0.22]},
    "fields": {"volume": 1e9},
    "survey": {},
    "caps": {},
    "reconstructed": {},
}


def terms(routes, name):
    """Each one's diagonal, and its correlation with the first row."""
    measurements = list(map(pcov.load_measurement, sorted((routes / name).glob("out/measurements/*.h5"))))
    c = pcov.estimate(measurements, LINEAR.function, **KEYS[name])
    scale = np.sqrt(np.outer(np.diag(c.total), np.diag(c.total)))
    found = {term: getattr(c, term) / scale for term in ("gaussian", "connected", "super_sample")}
    found = {term: [*np.diag(matrix), *matrix[0]] for term, matrix in found.items()}
    found |= {"log_variance": np.log(np.diag(c.total)), "error": c.variance_error / np.diag(c.total)}
    return {term: np.round(values, 8).tolist() for term, values in found.items()}


@pytest.mark.parametrize("name", KEYS)
def test_the_terms_are_as_they_were_pinned(routes, name):
    found = terms(routes, name)
    for term, values in json.loads(PINNED.read_text())[name].items():
        np.testing.assert_allclose(found[term], values, rtol=0, atol=1e-5, err_msg=term)


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(terms(Path(sys.argv[1]), name))}" for name in KEYS]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")

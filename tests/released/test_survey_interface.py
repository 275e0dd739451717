"""A program written against 0.3.0, which uses every function, argument, attribute, key and flag that it added.

It passes on that release, and imports nothing of pcov but its public names. Add to it; never change what it calls.
"""

from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy.coordinates import spherical_to_cartesian
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table

import pcov
from tests.released.test_interface import TABLE, command

EVERY_KEY = f"""[input]
paths = "mock*/data.h5"
exclude = "mock1"
randoms = "{{folder}}/randoms.h5"
shifted_randoms = ["{{folder}}/randoms_shifted.h5"]
dataset = "sample"
normalisation = "fixed"
z_range = [0.0, 0.5]
Omega_m = 0.3175
h = 0.6711
fkp_power = 1e4
weight_rule = "eboss"
columns = {{ ra = "a", dec = "d", z = "r", density = "n" }}
galaxy_columns = {{ ra = "a", dec = "d", z = "r", density = "n", systematic = "c" }}
redshift = 0.15
[bins]
k_max = 0.1
q_max = 0.06
ells = [0]
[theory]
linear_power = "{TABLE}"
[fit]
q_max = 0.05
shrink = false
[covariance]
k_edges = {{ start = 0.02, stop = 0.1, step = 0.04 }}
box_volume = 1e9
mean_density = "global"
"""


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    assert command("mock", "survey", folder, "--count", 1, "--box-size", 620, "--seed", 3, "--workers", 1) == 0
    return Table.read(folder / "surveys/0/galaxies.fits"), Table.read(folder / "randoms.fits")


def positions(table):
    z = np.linspace(0, 0.4, 1000)
    distance = np.interp(table["Z"], z, FlatLambdaCDM(100, 0.3175).comoving_distance(z).value)
    return np.transpose(spherical_to_cartesian(distance, table["DEC"].quantity, table["RA"].quantity))


def test_a_survey_from_python(tables):
    data, table = tables
    keys = {"galaxies": data["WEIGHT"].sum(), "galaxy_weights": np.full(len(table), 1.2)}
    randoms = pcov.Randoms(positions(table), table["NZ"], table["WEIGHT_FKP"], normalisation="density", **keys)
    weights = data["WEIGHT_FKP"], data["WEIGHT"]
    survey = pcov.measure_survey(positions(data), randoms, *weights, [0, 2], 0.1, 0.05, 0.15, cap="NGC", name="data")
    assert isinstance(survey, pcov.SurveyMeasurement) and (survey.cap, survey.name) == ("NGC", "data")
    whole = np.prod(weights, axis=0, dtype=float)
    alpha = whole.sum() / table["WEIGHT_FKP"].sum()
    noise = np.sum(whole**2) + alpha**2 * np.sum(table["WEIGHT_FKP"] ** 2)
    assert survey.shot_noise * survey.normalisation == pytest.approx(noise, rel=1e-4)

    edges = [0.02, 0.06, 0.1]
    c = pcov.estimate([survey], cosmology="quijote", k_edges=edges, box_volume=1e9, shrink=True, q_max=0.05)
    np.testing.assert_allclose([c.power, c.k], [survey.power_in(edges), np.tile(survey.k_in(edges), 2)])
    assert c.gaussian_error.shape == c.variance_error.shape == (4,) and c.normalisation == "density"
    assert (c.subtracted_shot_noise, c.caps[0].normalisation) == pytest.approx(
        (survey.shot_noise, survey.normalisation)
    )
    cost = c.noise_cost
    assert cost.effective_samples == c.effective_samples and min(cost.chi_square_excess, cost.error_excess) > 0
    assert c.shrunk and c.axes == 1 and len(c.noise_directions.T) == len(c.noise_variances)
    assert {"sky", "soft_spectrum"} <= {name.removesuffix("_NGC") for name in pcov.figures(c)}


def test_every_key_of_a_survey(tables, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("mock0", "mock1"):
        Path(folder).mkdir()
        for name, table, shift in (
            ("data", tables[0], 0.01),
            ("randoms", tables[1], 0),
            ("randoms_shifted", tables[1], 0.01),
        ):
            columns = {"a": table["RA"], "d": table["DEC"] + shift, "r": table["Z"], "n": table["NZ"]}
            with h5py.File(f"{folder}/{name}.h5", "w") as file:
                file.create_group("sample").update(columns | {"c": table["WEIGHT"]})
    Path("a.toml").write_text(EVERY_KEY)
    assert command("measure", "a.toml", "--verbose") == command("fit", "a.toml", "-v") == 0
    c = pcov.load("out/covariance.h5")
    assert (c.boxes, c.ells, c.normalisation) == (("mock0/data.h5",), (0,), "fixed")
    assert c.caps[0].reconstructed and not c.shrunk and not c.local_mean
    assert command("export", "a.toml", "--format", "lsstypes") == 0
    with h5py.File("out/covariance_lsstypes.h5") as file:
        np.testing.assert_array_equal(file["value"], c.total)
    assert command("demo", "--survey", "--help") == 0


def test_several_fields_from_python():
    random, boxes = np.random.default_rng(0), []
    for _ in range(3):
        places = 300 * random.random((4000, 3))
        counts = np.histogramdd((places + 300 / 48) % 300, 24, [(0, 300)] * 3)[0]
        shifts = random.standard_normal((2000, 3))
        fields = {
            "some": pcov.Points(places[:2000], weights=random.uniform(1, 2, 2000), shifts=shifts),
            "all": pcov.Mesh(counts / counts.mean() - 1, assignment="NGP"),
        }
        boxes.append(pcov.measure_fields(fields, 300.0, "z", [0], 24, "PCS", [1, 2, 3], [3, 5, 7], 0.5, True))
    assert isinstance(boxes[0], pcov.JointMeasurement) and list(boxes[0].fields) == ["some", "all"]
    np.testing.assert_allclose(boxes[0].power_in([3, 5, 7]), boxes[0].power, rtol=1e-6)
    c = pcov.estimate(boxes, window="periodic", pairs=[["some", "all"], ["all", "all"]])
    assert (c.pairs, c.pair.tolist()) == ((("some", "all"), ("all", "all")), [0, 0, 1, 1])
    np.testing.assert_array_equal(c.cut(pairs=[("all", "all")]).total, c.total[2:, 2:])
    assert c.fields["some"].shot_noise == pytest.approx(np.mean([box.fields["some"].shot_noise for box in boxes]))


def test_comparisons_and_pairs(routes, tmp_path, monkeypatch, undrawn):
    monkeypatch.chdir(tmp_path)
    c = pcov.load(result := routes / "survey/out/covariance.h5")
    keys = {"k_edges": c.k_edges, "ells": [0, 2], "power": c.power}
    found = pcov.compare(c, c.total / 2, samples=100_000, **keys)
    assert found.scale == pytest.approx(2, rel=0.05) and 0 < found.scale_error < 1
    np.testing.assert_allclose(found.directions, 0.5)
    assert found.allowed.shape == (2, 8) and found.amplitude_error_ratio == pytest.approx(0.5**0.5, rel=0.05)
    assert not found.consistent and found.conclusive and "differs" in found.verdict
    assert found.spectrum is not None and len(found.causes) and isinstance(found.notes, tuple)

    np.savetxt("other.txt", c.total)
    np.savetxt("rows.txt", np.column_stack([c.ell, c.k]), header="ell k")
    assert command("export", result, "-o", "other.h5") == 0
    assert pcov.compare(c, "other.h5", observable="spectrum2poles").scale == pytest.approx(1, rel=0.05)
    cuts = ["--k-min", 0.04, "--k-max", 0.1, "--ells", 0, "-o", "page"]
    for other in (
        ["other.txt", "--samples", 1000, "--k-edges", 0.02, 0.1, 0.02, "--multipoles", 0, 2],
        ["other.txt", "--rows", "rows.txt"],
        ["other.h5", "--observable", "spectrum2poles"],
    ):
        assert command("compare", result, *other, *cuts) == 0
    assert Path("page/comparison.html").exists()

    joint = routes / "fields/out/covariance.h5"
    assert command("compare", joint, joint, "--pair", "galaxies", "haloes") == 0
    assert command("export", joint, "-o", "cross.npz", "--pair", "galaxies", "haloes") == 0
    with np.load("cross.npz") as exported:
        np.testing.assert_array_equal(exported["total"], pcov.load(joint).cut(pairs=[("galaxies", "haloes")]).total)

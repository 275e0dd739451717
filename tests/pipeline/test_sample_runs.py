"""A survey's named samples through the command line: measuring, resuming, and every way of sharing the work."""

import shutil
from unittest.mock import patch

import pytest

import pcov
from pcov.cli import main
from pcov.pipeline.job_set import JobSet
from pcov.sources.registry import load_config
from pcov.sources.survey import job
from pcov.sources.survey.samples.labelling import relabelled
from tests.support.helpers import LINEAR, assert_close, in_process
from tests.support.small_surveys import K_MAX, NEAR_AND_FAR, SurveyProject, near_and_far, seen, seen_randoms

BINS = {"ells": [0, 2]}


def with_samples(folder, capsys=None):
    return SurveyProject(folder, capsys).set(input={"fields": NEAR_AND_FAR}, bins=BINS)


def set_far(project, **keys):
    return project.set(input={"fields": NEAR_AND_FAR | {"far": NEAR_AND_FAR["far"] | keys}})


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    """Two mocks, each with two bins of redshift in one file."""
    project = with_samples(tmp_path_factory.mktemp("samples")).with_surveys(2)
    with patch.object(job, "painted_groups", wraps=job.painted_groups) as painting:
        assert main(["measure", str(project.config)]) == 0
    assert painting.call_count == 1  # the mocks share their randoms
    return project


@pytest.fixture
def project(serial, tmp_path, capsys):
    shutil.copytree(serial.folder, tmp_path / "p")
    return with_samples(tmp_path / "p", capsys)


def assert_same_spectra(found, expected):
    assert found.pairs == expected.pairs == (("near", "near"), ("near", "far"), ("far", "far"))
    for pair in (*found.pairs, ("far", "near")):
        own, other = found.of_pair(pair), expected.of_pair(pair)
        assert_close(own.power, other.power, 1e-5)
        assert_close(own.soft.local, other.soft.local, 1e-5)
        assert_close(own.soft.density, other.soft.density, 1e-5)
        assert own.normalisation == pytest.approx(other.normalisation, 1e-5)
    own, other = (each.cross(("near", "far")) for each in (found, expected))
    assert own.shared_noise == pytest.approx(other.shared_noise, 1e-5) and own.shared_noise > 0


def first_status(project):
    return next(JobSet(load_config(project.config)).statuses())


def test_files_give_what_python_does_and_their_result_knows_what_changed(project, undrawn):
    mocks = [near_and_far(project.folder / f"mock{i}/galaxies.fits", project.folder / "randoms.fits") for i in (0, 1)]
    expected = [pcov.measure_samples(samples, k_max=K_MAX, s_max=32, **BINS) for samples in mocks]
    for index, found in enumerate(project.measurements()):
        assert_same_spectra(found, expected[index])
        assert found.name == f"mock{index}/galaxies.fits"

    assert "0 to measure" in project.pcov("run").succeeded().err
    assert_close(project.covariance().total, pcov.estimate(expected, LINEAR).total, 1e-3)
    assert "outdated" not in project.pcov("export").succeeded().err
    project.pcov("export", "-o", project.folder / "randoms.fits", "--format", "text").refused("the randoms")
    assert "input.fields.far.redshift changed" in set_far(project, redshift=0.17).pcov("export").err


def test_ranks_that_share_a_mesh_resume_a_shard_with_the_serial_result(project, serial, standing_ranks):
    project.stored()[0].unlink()
    assert "0 to measure, 1 already" in project.pcov("measure", "--shard", "1/2").succeeded().err
    said = standing_ranks.pcov(project, "measure", "--shard", "0/2", "--ranks-per-mesh", 3).succeeded().err
    assert "1 to measure" in said and "the sample far: mock0/galaxies.fits: " in said
    found, expected = (each.measurements()[0] for each in (project, serial))
    assert_same_spectra(found, expected)
    assert_close(found.groups[0].reference, expected.groups[0].reference, 1e-5)


def test_a_mock_that_was_deleted_is_kept(project):
    shutil.rmtree(project.folder / "mock0")
    assert "kept     mock0/galaxies.fits" in project.pcov("status").out


def test_each_samples_keys_and_files_make_a_measurement_stale(project):
    assert first_status(set_far(project, z_range=[0.14, 1])).reason == "the sample far: input.z_range changed"
    shutil.copy(project.folder / "randoms.fits", project.folder / "others.fits")
    assert "far: input.randoms matches other files" in first_status(set_far(project, randoms="others.fits")).reason
    for mock in ("mock0", "mock1"):
        project.write_points(f"{mock}/far.fits", seen(2))
    assert "far: input.paths matches another file" in first_status(set_far(project, paths="*/far.fits")).reason
    for fields, reason in (({"far": NEAR_AND_FAR["far"]}, "input.fields changed"), (None, "another kind of input")):
        assert reason in first_status(project.set(input={"fields": fields})).reason

    assert first_status(set_far(project).set(bins={"ells": None})).reason == "bins.ells changed"
    blocks = [{"fields": "near"}, {"statistic": "correlation", "fields": ["far", "near"], "edges": [40, 60]}]
    lacking = first_status(project.set(bins=BINS | {"s_max": 60}, covariance={"blocks": blocks}))
    assert lacking.reason.startswith("near x far: it holds pairs only to 32")
    assert first_status(project.set(bins={"s_max": 32})).state == "done"
    assert (
        "its input changed: randoms.fits" in first_status(project.write_points("randoms.fits", seen_randoms(1))).reason
    )


def test_fewer_bins_and_other_labels_need_no_measuring(project):
    stored = project.measurements()[0]
    found = first_status(
        set_far(project, redshift=0.17, shuffled=True).set(bins={"ells": [0], "k_max": 0.08})
    ).measurement
    assert_close(found.of_pair(["far", "near"]).power, stored.of_pair(["far", "near"]).power[:3], 1e-12)
    assert [each.redshift for each in found.samples.values()] == [stored.samples["near"].redshift, 0.17]
    assert [each.window.shuffled for each in found.samples.values()] == [False, True]


def test_a_cross_spectrum_is_relabelled_with_its_samples_normalisation(project):
    keys = load_config(project.set(input={"normalisation": "fixed"}).config).inputs
    found = relabelled(project.measurements()[0], keys)
    assert [found.of_pair(pair).window.normalisation.name for pair in found.pairs] == ["fixed"] * 3


def test_a_bad_sample_is_named_before_any_randoms_are_painted(project, monkeypatch):
    monkeypatch.setattr(job, "painted_groups", None)
    project.set(input={"exclude": "mock1", "fields": {"a": {}, "b": {"redshift": 0.15}}})
    project.pcov("measure").refused("a and b are one catalogue given twice", "both read mock0/galaxies.fits")
    project.set(input={"fields": {"a": {}, "b": {"z_range": [0, 5]}}})
    project.pcov("measure").refused("a and b are one catalogue given twice", "the same galaxies and weights")
    set_far(project, randoms="lost.fits").pcov("measure").refused("the sample far: no file matches 'lost.fits'")
    set_far(project, redshift=0.1).pcov("measure").refused("the sample far: input.redshift = 0.1 lies outside")


def mocked(capsys, folder, kind, *options):
    options = "--samples", kind, "--count", 1, "--box-size", 620, "--workers", 1, *options
    return in_process(capsys, "mock", "survey", folder, *options)


@pytest.mark.parametrize(("kind", "names"), [("tracers", ["red", "blue"]), ("redshifts", ["near", "far"])])
def test_mock_samples_are_written_with_their_configuration(tmp_path, capsys, kind, names):
    mocked(capsys, tmp_path, kind, "--box-size", 400).succeeded()
    found = JobSet(load_config(tmp_path / "pcov.toml"))
    (survey,), failures = found.source.jobs(found.names, None)
    assert list(survey.setup) == names and not failures

    (lost := tmp_path / survey.inputs[names[1]].name).rename(tmp_path / "before.fits")
    mocked(capsys, tmp_path, kind, "--box-size", 400).succeeded()
    assert lost.read_bytes() == (tmp_path / "before.fits").read_bytes()
    mocked(capsys, tmp_path, "reconstruction", "--box-size", 400).refused("made with other settings")
    in_process(capsys, "mock", "galaxies", tmp_path, "--samples", kind).refused("--samples is for a survey")


def test_a_mock_reconstruction_has_the_configuration_that_init_drafts(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mocked(capsys, tmp_path, "reconstruction").succeeded()
    in_process(capsys, "init", ".", "--output", "drafted.toml").succeeded()
    written, drafted = (load_config(tmp_path / name) for name in ("pcov.toml", "drafted.toml"))
    assert drafted.covariance.blocks == written.covariance.blocks
    assert JobSet(drafted).source.surveys == JobSet(written).source.surveys


@pytest.mark.long
def test_a_mock_reconstruction_runs_as_it_is_written(tmp_path, capsys, undrawn):
    config = mocked(capsys, tmp_path, "reconstruction").succeeded().out.strip()
    in_process(capsys, "run", config).succeeded()
    (found,) = map(pcov.load_measurement, tmp_path.glob("out/measurements/*.h5"))
    assert [found.of_pair(pair).pair_counts.reach for pair in found.pairs] == [32, 32, 152]
    assert [each.reconstructed for each in found.samples.values()] == [False, True]
    rows = pcov.load(tmp_path / "out/covariance.h5").rows
    assert set(zip(rows.statistic, rows.fields[:, 0], strict=True)) == {("power", "pre"), ("correlation", "post")}

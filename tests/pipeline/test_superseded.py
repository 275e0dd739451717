"""A result that an earlier release's defaults made is outdated, unless the configuration now asks for just those."""

from dataclasses import replace

import pytest

from pcov.store.results import save_result
from tests.pipeline.test_field_runs import with_fields
from tests.support.helpers import Project, in_process

pytestmark = pytest.mark.filterwarnings("ignore::pcov.PcovWarning")


def fitted(project, **sections):
    project.set(**sections).pcov("measure").succeeded()
    project.pcov("fit").succeeded()
    return project


def as_a_default(project, section, key):
    """As if the key had never been set."""
    stored = project.covariance()
    stored.settings[section][key] = None
    save_result(project.output / "covariance.h5", stored)
    return project.set(**{section: {key: None}})


def on_export(project):
    return project.pcov("export").succeeded().err


def test_the_default_fit_is_the_regression_and_a_likelihood_by_default_is_outdated(tmp_path, capsys):
    project = fitted(Project(tmp_path, capsys).with_boxes(10))
    assert project.covariance().method == "regression" and "outdated" not in on_export(project)
    assert "outdated" not in on_export(project.set(fit={"method": "regression"}))
    assert "fit.method changed" in on_export(project.set(fit={"method": "likelihood"}))

    as_a_default(fitted(project), "fit", "method")
    assert 'before the default of fit.method became "regression"' in on_export(project)
    assert 'became "regression"' in in_process(capsys, "export", project.output / "covariance.h5").err
    assert "outdated" not in on_export(project.set(fit={"method": "likelihood"}))


def test_a_variant_of_the_likelihood_asks_for_it(tmp_path, capsys):
    project = fitted(Project(tmp_path, capsys).with_boxes(10), fit={"likelihood": "gaussian"})
    assert project.covariance().method == "likelihood" and "outdated" not in on_export(project)


@pytest.mark.parametrize("make", [lambda *given: Project(*given).with_boxes(3), with_fields], ids=["one", "several"])
def test_a_cube_without_mixing_by_default_or_of_an_earlier_revision_is_outdated(tmp_path, capsys, make):
    project = fitted(make(tmp_path, capsys), covariance={"mixing": False})
    assert "outdated" not in on_export(project)
    assert "covariance.mixing changed" in on_export(project.set(covariance={"mixing": None}))
    assert "covariance.mixing became true" in on_export(as_a_default(project, "covariance", "mixing"))
    assert "outdated" not in on_export(project.set(covariance={"mixing": False}))

    stored = fitted(project, covariance={"mixing": True}).covariance()
    assert "outdated" not in on_export(project.set(covariance={"mixing": None}))
    save_result(project.output / "covariance.h5", replace(stored, origin=replace(stored.origin, revision=0)))
    assert "pcov's method changed" in on_export(project)
    assert "outdated" not in on_export(fitted(project))

"""What can be found wrong before any box is measured."""

import contextlib
from pathlib import Path

from pcov.binning import Bins
from pcov.config import Config
from pcov.config.theory_keys import fiducial_for
from pcov.direction import lines_of_sight
from pcov.errors import SettingsError
from pcov.formats import quijote
from pcov.formats.file_access import broken_link
from pcov.pipeline.fitting import plan_for
from pcov.progress import listing, log
from pcov.redshift import redshift_in, same_redshift
from pcov.sources.box.common_setup import require_same_setup
from pcov.sources.box.measurement import Setup
from pcov.sources.box.reading.box import Box
from pcov.statistics.box_power.checks.bin_checks import aliasing, reliable_ahead
from pcov.statistics.box_power.fit_plan import as_fitted, require_directions
from pcov.theory.spectrum import Spectrum


def refuse_paired_fixed(config: Config, names: list[str]) -> None:
    followed = [name for name in names if not broken_link(config.located(name))]
    paired = [name for name in followed if quijote.is_paired_fixed(config.located(name))]
    if paired and not config.input.allow_paired_fixed:
        raise SettingsError(
            f"input.paths takes in paired-fixed NCV_* runs ({listing(paired, 2)}), whose variance is suppressed on "
            "purpose: match the numbered folders with [0-9]*, or set input.allow_paired_fixed = true"
        )


def setup_of(box: Box, config: Config, earlier: dict[str, Setup], boxes: int) -> Setup:
    """How one of so many boxes will be measured, checked against the configuration and the first earlier one."""
    path, box_size = box.source.path, box.required_lengths().box_size
    box.require_answers()
    if box.assignment is None:
        raise SettingsError(
            f"{path} does not record how it was painted: set input.assignment to NGP, CIC, TSC or PCS, or to "
            '"none" if it has no window to remove'
        )
    first_name, first = next(iter(earlier.items()), ("", None))
    size, nmesh = (first.box_size, first.nmesh) if first else (box_size, box.nmesh)
    bins = Bins.for_mesh(size, nmesh, config.bins.soft, config.bins.hard, boxes)
    for doubt in [*box.doubts, *bins.snapping_notes(config.bins.soft, config.bins.hard)]:
        log.warning("%s", doubt)
    setup = Setup(
        box_size,
        box.nmesh,
        box.assignment,
        bins,
        box.redshift,
        config.input.interlace,
        config.ells,
        lines_of_sight(config.input.line_of_sight)[0],
        tracers=box.reader is not None,
    )
    if first:
        require_same_setup(first, str(config.located(first_name)), setup, str(path))
        # input.redshift may overrule the names, but not hide that they differ.
        if not same_redshift(redshift_in(path.name), redshift_in(Path(first_name).name)):
            raise SettingsError(f"the boxes differ in redshift, going by the names {path} and {first_name}: use one")
    return setup


def check_ahead(config: Config, setup: Setup, fiducial: Spectrum | None, boxes_to_fit: int | None) -> None:
    fiducial_for(fiducial, setup)
    if boxes_to_fit is not None:
        plan_for(config, setup, boxes_to_fit)
    try:
        require_directions(setup, len(setup.bins.soft) - 1)
    except SettingsError as error:
        log.warning("these measurements cannot be fitted. %s", error)
    checks = [aliasing(setup)]
    # Keys that only the fit uses may be mended later, and must not stop the measuring.
    with contextlib.suppress(SettingsError):
        legs = config.fit.legs_for(())
        fitted = as_fitted(setup, boxes_to_fit or 1, config.fit, legs)
        checks += reliable_ahead(fitted, config.fit.q_max, config.covariance.k_edges or None, legs)
    for check in checks:
        if not check.passed:
            log.warning("%s", check.verdict)

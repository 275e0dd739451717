"""Running the paper's comparisons, on mocks or on a user's files, and writing their page."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pcov.binning import Bins
from pcov.config.fit_keys import FEWEST_BOXES_FOR_LIKELIHOOD, FitOptions
from pcov.config.request import Request
from pcov.errors import SettingsError
from pcov.formats.atomic import write_atomically
from pcov.mocks.recipe import Recipe
from pcov.parallel.mapping import map_on
from pcov.parallel.pool import Pool
from pcov.pipeline import measuring
from pcov.pipeline.fitting import usable
from pcov.pipeline.job_set import JobSet
from pcov.pipeline.validating.mock_suites import Suite
from pcov.report.page import write_page
from pcov.sources.box.common_setup import common_setup
from pcov.sources.box.keys import Config
from pcov.statistics.box_power.fit_plan import FitPlan
from pcov.theory.cosmology import QUIJOTE
from pcov.validation.claims import Claim, claims
from pcov.validation.figures import DRAWINGS
from pcov.validation.references import DELTA_B, sample_covariance, separate_universe_response
from pcov.validation.run_spectra import RunSpectra, read_spectra
from pcov.validation.study import FEW, Study

_Q_MAX = 5  # the paper's 484 soft modes
_FEWEST_FOR_REFERENCE = 4 * FEW
# The gain depends on the volume, since a few massive haloes set T₀; a few boxes of the paper's size show that.
_PAPER_SIZED = Suite(
    Recipe("nbody", 1000.0, 256, 256, 256),
    Bins.for_mesh(1000.0, 256, range(1, _Q_MAX + 1), range(5, 116, 10)),
    stream=2,
)


@dataclass(frozen=True)
class Size:
    suite: Suite
    boxes: int
    pairs: int
    gaussian: Suite
    fields: int
    paper_sized: int = 0  # boxes of _PAPER_SIZED


def _size(recipe: Recipe, hard: range, boxes: int, pairs: int, gaussian_mesh: int, fields: int) -> Size:
    bins = Bins.for_mesh(recipe.box_size, recipe.nmesh, range(1, 7), hard)
    gaussian_bins = Bins.for_mesh(1000.0, gaussian_mesh, range(1, _Q_MAX + 1), range(5, gaussian_mesh // 2, 10))
    gaussian = Suite(Recipe("gaussian", 1000.0, gaussian_mesh), gaussian_bins)
    return Size(Suite(recipe, bins, with_fiducial=True), boxes, pairs, gaussian, fields)


SIZES = {
    "quick": _size(Recipe("nbody", 400.0, 64, 48, 48, 5), range(4, 29, 8), 50, 3, 72, 50),
    "full": replace(_size(Recipe(), range(3, 58, 6), 3200, 16, 128, 800), paper_sized=50),
}


def validate_on_mocks(size: Size, folder: Path, pool: Pool) -> list[Claim]:
    cache, recipe, edges = folder / "mocks", size.suite.recipe, size.suite.bins.hard
    boxes = size.suite.measurements(size.boxes, cache, pool)
    plain, spectra = replace(size.suite, with_fiducial=False), RunSpectra.of(boxes)
    plus, minus = (
        RunSpectra.of(replace(plain, background=background).measurements(size.pairs, cache, pool))
        for background in (DELTA_B, -DELTA_B)
    )
    finer = replace(plain, recipe=replace(recipe, force_mesh=2 * recipe.force_mesh)).measurements(2, cache, pool)
    shift = np.mean([fine.power / box.power - 1 for fine, box in zip(finer, boxes, strict=False)], axis=0)
    plan = FitPlan.checked(
        size.suite.setup, FEW, FitOptions("likelihood", q_max=_Q_MAX, legs=2), recipe.input_spectrum()
    )
    study = Study(
        boxes,
        plan,
        partial(map_on, pool, "fitting"),
        sample_covariance(spectra, edges),
        separate_universe_response(plus, minus, edges, spectra, recipe.redshift, DELTA_B, QUIJOTE.Omega_m),
        shift,
        size.gaussian.measurements(size.fields, cache, pool),
        _PAPER_SIZED.measurements(size.paper_sized, cache, pool),
    )
    about = [
        f"These are particle-mesh mocks, not Quijote: {size.boxes:,} boxes of {recipe.box_size:g} Mpc/h with "
        f"{recipe.particles}³ particles, a {recipe.force_mesh}³ force mesh and {recipe.steps} steps; {size.pairs} "
        f"separate-universe pairs; and {size.fields} Gaussian fields of 1000 Mpc/h.",
        "Doubling the force resolution changes P by "
        + ", ".join(f"{change:+.1%} at k = {k:.2f}" for change, k in zip(shift, study.pooled.k, strict=True))
        + " h/Mpc.",
    ]
    return _write(study, about, folder)


def validate_on_files(
    config: Config, spectra: str | None, pairs: tuple[str, str] | None, folder: Path, pool: Pool
) -> list[Claim]:
    """`spectra` and `pairs` are globs of P(k) files or measurements: the brute-force runs, and DC_p with DC_m."""
    measuring.measure(config, pool)
    boxes = [each.measurement for each in usable(JobSet(config))[0]]
    setup, own = common_setup(boxes), RunSpectra.of(boxes)
    if len(boxes) < 3:
        raise SettingsError(
            f"validation compares with the boxes' own scatter, so it needs at least 3, not {len(boxes)}: add more"
        )
    edges, size = setup.bins.hard, min(FEW, len(boxes))
    options = FitOptions(q_max=config.fit.q_max, seed=config.fit.seed, disconnected=config.fit.disconnected, legs=2)
    linear = Request(config, config.root).linear_power(setup.redshift, setup.tracers)
    if linear and size >= FEWEST_BOXES_FOR_LIKELIHOOD:
        options = replace(options, method="likelihood")  # the paper's
    plan = FitPlan.checked(setup, size, options, linear)
    study = Study(boxes, plan, partial(map_on, pool, "fitting"))
    about = [f"{len(boxes):,} boxes of {setup.box_size:g} Mpc/h, from {', '.join(config.input.paths)}."]
    reference = read_spectra(spectra, setup.box_size, edges[-1]) if spectra else own
    if spectra or len(boxes) >= _FEWEST_FOR_REFERENCE:
        reference.require_like(own)
        study.sample = sample_covariance(reference, edges)
        about.append(f"The sample covariance is of {len(reference.power):,} runs, from {spectra or 'the same boxes'}.")
    if pairs:
        if setup.redshift is None:
            raise SettingsError("the separate-universe response needs the boxes' redshift: set input.redshift")
        plus, minus = (read_spectra(pattern, None, edges[-1]) for pattern in pairs)
        omega_m = (config.theory.cosmology or QUIJOTE).Omega_m
        study.separate_universe = separate_universe_response(
            plus, minus, edges, reference, setup.redshift, DELTA_B, omega_m
        )
        about.append(
            f"The separate universes are {' and '.join(pairs)}, taken as δ_b = ±{DELTA_B} with Ω_m = {omega_m}."
        )
    return _write(study, about, folder)


def claims_table(found: list[Claim]) -> str:
    rows = [f"| {claim.what} | {claim.paper} | {claim.ours} |" for claim in found]
    return "\n".join(["| Claim | The paper | Here |", "|---|---|---|", *rows])


def _write(study: Study, about: list[str], folder: Path) -> list[Claim]:
    found, plan = claims(study), study.plan
    about.append(
        f"The fits use the {2 * int(plan.setup.bins.soft_membership[: plan.soft_bins].sum())} soft modes below "
        f"q = {study.pooled.observed.q_max:.3f} h/Mpc. Variants of the likelihood are compared at "
        f"k = {study.pooled.k[study.shown_bin]:.2f} h/Mpc, and gains come from the scatter of repeated estimates."
    )
    values: dict[str, Any] = {"about": about, "claims": found, "warnings": study.estimate.warnings}
    write_page(folder / "validation.html", "validation.html", DRAWINGS, study, **values)
    write_atomically(folder / "validation.md", "\n\n".join([*about, claims_table(found), ""]).encode(errors="replace"))
    return found

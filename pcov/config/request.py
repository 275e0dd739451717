"""The settings of one fit, and what they name: the linear spectrum, the window, and the user's own spectrum."""

import dataclasses
import hashlib
from collections.abc import Callable
from functools import cached_property, partial
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

from pcov.config import Analysis
from pcov.formats.measured.stored_correlation import MeasuredCorrelation
from pcov.formats.measured.stored_spectrum import MeasuredSpectrum
from pcov.inputs.power_spectra import SpectrumLike, linear_power
from pcov.layout import Layout, in_unit
from pcov.parallel.pool import Mapper
from pcov.progress import log
from pcov.theory.boltzmann import Solved, solve
from pcov.theory.cosmology import Cosmology
from pcov.theory.spectrum import Spectrum
from pcov.window.mask import Mask, mask_window
from pcov.window.randoms import Randoms
from pcov.window.reading.digests import mask_digest, randoms_digest
from pcov.window.reading.randoms_window import window_of_randoms
from pcov.window.stored import WINDOW
from pcov.window.target import Target
from pcov.window.window import Window

# keep(name, layout, origin, make) gives what `make` would. It may be an earlier one, whose `origin` gave the same text.
Keeper = Callable[[str, Layout, Callable[[], str], Callable[[], Any]], Any]

SOLVED = Layout(Solved, {"k": "h/Mpc"} | in_unit("(Mpc/h)^3", "matter cold") | in_unit("1", "redshift growth_rate"))
FILE_KEYS = (
    "theory.linear_power",
    "theory.fiducial_power",
    "covariance.window",
    "covariance.randoms",
    "covariance.spectrum",
)


def made_afresh(name: str, layout: Layout, origin: Callable[[], str], make: Callable[[], Any]) -> Any:
    return make()


@dataclasses.dataclass(frozen=True, eq=False)
class Request:
    settings: Analysis
    root: Path = Path()  # where relative paths start
    keep: Keeper = made_afresh
    mapper: Mapper = map
    # From Python, these may stand for their keys.
    table: SpectrumLike | None = None
    randoms: Randoms | None = None
    needs_normalisation: bool = True  # it cancels in a correlation function
    time: int = 0  # among the redshifts of several samples, each of which keeps its own linear spectrum

    @property
    def has_theory(self) -> bool:
        return self.table is not None or bool(self.settings.theory.cosmology or self.settings.theory.linear_power)

    @property
    def has_randoms(self) -> bool:
        return bool(self.randoms or self.settings.covariance.randoms)

    @cached_property
    def _own_measurement(self) -> MeasuredSpectrum | MeasuredCorrelation | None:
        return self.settings.covariance.own_measurement(self.root)

    @property
    def own_spectrum(self) -> MeasuredSpectrum | None:
        return own if isinstance(own := self._own_measurement, MeasuredSpectrum) else None

    @property
    def own_correlation(self) -> MeasuredCorrelation | None:
        return own if isinstance(own := self._own_measurement, MeasuredCorrelation) else None

    def linear_power(self, redshift: float | None, tracers: bool) -> Spectrum | None:
        theory = self.settings.theory
        table = theory.linear_power.read(self.root) if theory.linear_power else self.table
        linear = linear_power(table, theory.cosmology, redshift, tracers, self._solved)
        if linear:
            log.debug("linear power: %s", linear.name)
        return linear

    def _solved(self, cosmology: Cosmology, redshift: float) -> Solved:
        def origin() -> str:
            installed = [each.version for each in distributions(name="classy")]  # a hand-built one may not say
            return repr((cosmology, float(redshift), installed[:1]))

        solved: Solved = self.keep(
            "linear power" + f" {self.time + 1}" * bool(self.time), SOLVED, origin, partial(solve, cosmology, redshift)
        )
        return solved

    def target_of_boxes(self, axis: int) -> Target:
        """With the window of any mask or randoms. `axis` is the boxes' line of sight."""
        keys, cosmology = self.settings.covariance.randoms, self.settings.theory.cosmology
        target = self.settings.covariance.survey(self.root, self.randoms is not None)
        if self.randoms:
            window = self.randoms.window
        elif keys:
            of_files = keys, cosmology, self.root
            window = self._window(partial(randoms_digest, *of_files), partial(window_of_randoms, *of_files))
        elif isinstance(mask := target.geometry, Mask):
            window = self._window(
                lambda: f"{mask_digest(mask)} {mask.sides.tolist()} {axis}", partial(mask_window, mask, axis)
            )
        else:
            return target
        if window.normalisation and not self.needs_normalisation:
            window = dataclasses.replace(window, normalisation=dataclasses.replace(window.normalisation, chosen=True))
        return dataclasses.replace(target, geometry=window)

    def _window(self, origin: Callable[[], str], make: Callable[[], Window]) -> Window:
        def announced() -> Window:
            log.info("computing the survey's window")
            return make()

        window: Window = self.keep("window", WINDOW, origin, announced)
        return window

    def digest(self, key: str) -> str | None:
        """Of the values in the file that one of `FILE_KEYS` names, so that it may be moved or saved anew."""
        theory, covariance = self.settings.theory, self.settings.covariance
        if key == "covariance.window":
            mask = covariance.survey(self.root).geometry if covariance.window_size else None
            return mask_digest(mask) if isinstance(mask, Mask) else None
        if key == "covariance.randoms":
            return randoms_digest(covariance.randoms, theory.cosmology, self.root) if covariance.randoms else None
        if key == "covariance.spectrum":
            if self.own_correlation:
                return _correlation_digest(self.own_correlation)
            return _spectrum_digest(self.own_spectrum) if self.own_spectrum else None
        table = getattr(theory, key.removeprefix("theory."))
        return table.read(self.root).digest() if table else None


def _spectrum_digest(spectrum: MeasuredSpectrum) -> str:
    stated = (spectrum.program, spectrum.ells, spectrum.shot_noise, spectrum.normalisation, spectrum.box_sides)
    digest = hashlib.sha256(repr(stated).encode() + spectrum.k_edges.tobytes() + spectrum.power.tobytes())
    return digest.hexdigest()[:16]


def _correlation_digest(own: MeasuredCorrelation) -> str:
    stated = (own.ells, own.mu_edges, own.on_sky, own.reconstructed, own.randoms_per_galaxy)
    return hashlib.sha256(repr(stated).encode() + own.s_edges.tobytes() + own.xi.tobytes()).hexdigest()[:16]

"""What a result keeps of each cap that went into it."""

from dataclasses import dataclass

import numpy as np

from pcov.sources.box.measurement import DENSITY
from pcov.statistics.survey_power.findings import CapFindings
from pcov.statistics.survey_power.fitting.halves import local_power_on_sky
from pcov.window.window import Footprint


@dataclass(frozen=True, eq=False)
class Cap:
    """Counts and powers are means over its surveys."""

    name: str  # empty for a survey in one piece
    surveys: int
    galaxies: float
    randoms: float
    reconstructed: bool
    normalisation: float  # A
    power_scale: float  # I₂₂/A
    shot_noise: float
    volume: float  # the effective one
    box_volume: float  # of the lattice that its Gaussian term is for
    gaussian_level: float  # γ
    gaussian_level_error: float
    soft_edges: np.ndarray
    soft_modes: np.ndarray  # independent ones in all its surveys, q and −q both
    soft_power: np.ndarray
    soft_expected: np.ndarray  # by linear theory, with the fitted bias and the shot noise
    soft_kept: np.ndarray
    local_power: np.ndarray  # of its first survey, by RA and Dec, as a fraction above the mean
    footprint: Footprint

    @classmethod
    def of(cls, findings: CapFindings, box_volume: float, shot_noise: float) -> "Cap":
        surveys, first, soft = findings.surveys, findings.surveys[0], findings.soft
        assert first.window.footprint is not None
        return cls(
            name=first.cap,
            surveys=len(surveys),
            galaxies=float(np.mean([each.galaxies for each in surveys])),
            randoms=float(np.mean([each.randoms for each in surveys])),
            reconstructed=first.reconstructed,
            normalisation=float(np.mean([each.normalisation for each in surveys])),
            power_scale=findings.sky.power_scale,
            shot_noise=shot_noise,
            volume=first.window.volume,
            box_volume=box_volume,
            gaussian_level=findings.connected.level.value,
            gaussian_level_error=findings.connected.level.error,
            soft_edges=findings.soft_edges,
            soft_modes=soft.freedom,
            soft_power=soft.power[:, DENSITY, DENSITY],
            soft_expected=soft.expected(findings.kept).mean(axis=1),
            soft_kept=findings.kept,
            local_power=local_power_on_sky(first, findings.amplitude),
            footprint=first.window.footprint,
        )

"""A picture of a survey's randoms: where they lie on the sky, and how their density falls with distance."""

import numpy as np

from pcov.window.weighted_points import distances
from pcov.window.window import Footprint

_SHELLS = 40


def sky_angles(positions: np.ndarray, from_ra: float = -180.0) -> tuple[np.ndarray, np.ndarray]:
    """RA and Dec in degrees, with RA in the turn that starts at `from_ra`."""
    x, y, z = positions.T
    return (np.degrees(np.arctan2(y, x)) - from_ra) % 360 + from_ra, np.degrees(np.arctan2(z, np.hypot(x, y)))


def _in_steps(values: np.ndarray, steps: int) -> np.ndarray:
    """The place of each among so many equal bins across them all."""
    return np.minimum((values - values.min()) / (np.ptp(values) or 1) * steps, steps - 1).astype(int)


def sky_footprint(
    positions: np.ndarray, weights: np.ndarray, density: np.ndarray, redshifts: np.ndarray | None
) -> Footprint:
    distance, (ra, dec) = distances(positions), sky_angles(positions)
    # The map is cut at the emptiest RA, so that a patch across RA = 0 stays whole.
    cut = 10.0 * np.histogram(ra, 36, (-180, 180))[0].argmin() - 175
    ra = (ra - cut) % 360 + cut
    ra -= 360 * np.floor(ra.mean() / 360)
    side = int(np.clip(np.sqrt(len(ra) / 40), 16, 160))
    x, y = (np.histogram_bin_edges(each, side) for each in (ra, dec))
    image = np.bincount(side * _in_steps(ra, side) + _in_steps(dec, side), weights, side**2).reshape(side, side)
    image = image / np.cos(np.radians(y[1:] + y[:-1]) / 2)

    shell = _in_steps(distance, _SHELLS)
    counts = np.bincount(shell)

    def profile(values: np.ndarray) -> np.ndarray:
        return np.bincount(shell, values)[counts > 0] / counts[counts > 0]

    extent = np.array([x[0], x[-1], y[0], y[-1]])
    return Footprint(
        image, extent, profile(distance), None if redshifts is None else profile(redshifts), profile(density)
    )

"""The filling of a survey's window, on grids in distance, RA and Dec."""

from dataclasses import dataclass

import numpy as np

from pcov.guards.copies import rounded_digests
from pcov.guards.filling import CUBE, Flaws, OddBlock, Tally, strangest_block, variance_in_cubes
from pcov.window.weighted_points import WeightedPoints

_CELLS = 128  # along each coordinate, with as many randoms in each
_GRIDS = ((128, 1, 1), (1, 128, 128), (16, 32, 32))  # shells, columns, and blocks of the two
# Real galaxies have strays and lost plates, and imaging leaves faint patches on the sky.
_IN_SHELLS, _ON_SKY = Flaws(stark=0.006), Flaws(stark=0.006, faint=0.03)
_FOR_EDGES = 20_000


@dataclass(frozen=True, eq=False)
class SkyBlock:
    counts: OddBlock
    bounds: list[tuple[float, float] | None]  # in Mpc/h and degrees, where it is not the whole survey

    @property
    def is_shell(self) -> bool:
        return not any(self.bounds[1:])

    @property
    def is_column(self) -> bool:
        return not self.bounds[0]

    def __str__(self) -> str:
        forms = "distances of {:.0f} to {:.0f} Mpc/h", "RA {:.1f} to {:.1f}", "Dec {:.1f} to {:.1f}"
        return " and ".join(form.format(*ends) for form, ends in zip(forms, self.bounds, strict=True) if ends)


def strangest_on_sky(galaxies: WeightedPoints, randoms: WeightedPoints) -> SkyBlock | None:
    of_galaxies, of_randoms = (each.whole_weights / each.whole_weights.sum() for each in (galaxies, randoms))
    # The galaxies' Σw² is shared out by the randoms, since a hole has none of its own.
    shot = of_randoms**2 * (1 + (of_galaxies @ of_galaxies) / (of_randoms @ of_randoms))
    clustering = _cube_variance(galaxies.positions, of_galaxies, randoms.positions, of_randoms)

    start = _widest_gap(randoms.spherical[1][:_FOR_EDGES])
    places = [np.array([r, (ra - start) % (2 * np.pi), dec]) for r, ra, dec in (galaxies.spherical, randoms.spherical)]
    edges = np.quantile(places[1][:, :: len(of_randoms) // _FOR_EDGES + 1], np.linspace(0, 1, _CELLS + 1), axis=1).T
    cells = [[np.searchsorted(e[1:-1], along) for e, along in zip(edges, each, strict=True)] for each in places]
    far = edges[0, -_CELLS // 8]  # angles become lengths there, which errs towards a larger variance

    def on_grid(shape: tuple[int, int, int]) -> SkyBlock | None:
        steps, size = _CELLS // np.array(shape), np.prod(shape)
        at_galaxies, at_randoms = (np.ravel_multi_index(tuple(each // steps[:, None]), shape) for each in cells)
        sums = [np.bincount(at_galaxies, of_galaxies, size)]
        sums += [np.bincount(at_randoms, each, size) for each in (of_randoms, shot, clustering)]
        own = [each[::step] for each, step in zip(edges, steps, strict=True)]
        widths = [np.diff(each) * length / CUBE for each, length in zip(own, (1, far, far), strict=True)]
        tally = Tally(*(each.reshape(shape) for each in sums))
        if not (block := strangest_block(tally, widths, flaws=_ON_SKY if shape[1] > 1 else _IN_SHELLS)):
            return None
        shown = own[0], np.degrees(own[1] + start) % 360, np.degrees(own[2])
        runs = zip(shown, block.cells, strict=True)
        return SkyBlock(block, [(e[run.start], e[run.stop]) if len(run) < len(e) - 1 else None for e, run in runs])

    return max(filter(None, map(on_grid, _GRIDS)), key=lambda block: block.counts.surprise, default=None)


def _widest_gap(ra: np.ndarray) -> float:
    """Its middle, where the sky can be cut open."""
    ordered = np.sort(ra)
    gaps = np.diff(ordered, append=ordered[0] + 2 * np.pi)
    return float(ordered[gaps.argmax()] + gaps.max() / 2)


def _cube_variance(
    galaxies: np.ndarray, of_galaxies: np.ndarray, randoms: np.ndarray, of_randoms: np.ndarray
) -> np.ndarray:
    """What each random adds to the variance of a count: the mean correlation times its pairs within its cube."""
    _, cubes = np.unique(rounded_digests(np.vstack([galaxies, randoms]).T, CUBE), return_inverse=True)
    at_galaxies, at_randoms, count = cubes[: len(galaxies)], cubes[len(galaxies) :], cubes.max() + 1
    found, own_pairs = (np.bincount(at_galaxies, of_galaxies**power, count) for power in (1, 2))
    mean, own_random_pairs = (np.bincount(at_randoms, of_randoms**power, count) for power in (1, 2))
    excess = (found - mean) ** 2 - own_pairs - own_random_pairs
    correlation = variance_in_cubes(excess, mean**2 - own_random_pairs)
    return correlation * of_randoms * (mean[at_randoms] - of_randoms)

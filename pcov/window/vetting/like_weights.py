"""Whether a survey's galaxies and randoms carry the same weights."""

import numpy as np

from pcov.errors import SettingsError
from pcov.window.weighted_points import WeightedPoints

_SHELLS, _FEWEST_IN_SHELL = 16, 30
_SAME_TREND = 0.06  # rms in the logarithm. Weights for failed redshifts, which only galaxies may have, give less
_SAME_MEAN = 1.15  # the two mean weights differ only by the galaxies' radial clustering


def require_same_trend(galaxies: WeightedPoints, randoms: WeightedPoints) -> None:
    """The estimator's weight is one function of place, so its mean in a shell is free of clustering.

    Its scale is free. And either catalogue may make up by weight what it lacks in number.
    """
    shells = min(_SHELLS, len(galaxies.positions) // _FEWEST_IN_SHELL)
    edges = np.quantile(randoms.distance, np.linspace(0, 1, shells + 1)[1:-1])
    sums = []
    for each in (galaxies, randoms):
        shell = np.searchsorted(edges, each.distance)
        sums.append([np.bincount(shell, each.systematic * each.weights**power, len(edges) + 1) for power in range(3)])
    used = (np.array(sums) > 0).all(axis=(0, 1))
    if used.sum() < 3:
        return
    count, weight, squared = np.array(sums)[..., used].swapaxes(0, 1)  # each is [catalogue, shell]
    mean = weight / count
    rows = np.array([[len(galaxies.positions)], [len(randoms.positions)]]) * count / count.sum(axis=1, keepdims=True)
    noise = np.mean(((squared / count / mean**2 - 1) / rows).sum(axis=0))

    def mismatch(values: np.ndarray) -> float:
        """The variance of its smooth part, as an FKP weight is smooth."""
        shell = np.arange(values.shape[1])
        return float(np.var(np.polynomial.Polynomial.fit(shell, np.log(values[0] / values[1]), 2)(shell)))

    if mismatch(mean) > _SAME_TREND**2 + 5 * noise and mismatch(weight) > 0.5 * mismatch(count):
        of_galaxies, of_randoms = (f"{each[0]:.3g} to {each[-1]:.3g}" for each in mean)
        raise SettingsError(
            f"{galaxies.name} and {randoms.name} differ in n(z) by weight: from the nearest to the farthest, the "
            f"galaxies' mean weight goes from {of_galaxies}, and the randoms' from {of_randoms}. Give both the same "
            "estimator's weight, such as FKP's, or neither"
        )


def require_same_mean(galaxies: WeightedPoints, randoms: WeightedPoints, key: str) -> None:
    """For a window whose integrals take the weights of both. `key` names the galaxies'."""
    of_galaxies, of_randoms = (np.average(each.weights, weights=each.systematic) for each in (galaxies, randoms))
    if not 1 / _SAME_MEAN < (ratio := of_galaxies / of_randoms) < _SAME_MEAN:
        raise SettingsError(
            f"{galaxies.name}: the galaxies' mean weight is {ratio:.3g} times that of {randoms.name}. Check that both "
            f"have the same estimator's weight ({key}), and the same n(z)"
        )

"""The whole matrix of a mask and of a survey on the sky, against thousands of cut-outs."""

import numpy as np
from scipy import fft

import pcov
from pcov.core.matrices import correlation
from pcov.mocks.random_fields import gaussian_modes, lattice_axes, to_real_space
from pcov.window.mask import Mask, mask_window
from pcov.window.window import Window
from tests.validation import cutouts
from tests.validation.comparing import directions, estimate, largest_pull, show, variance_noise


class MaskedFields:
    """Gaussian fields in a mask half as wide as their box."""

    def __init__(self, linear, line_of_sight, noise, side, cells, edges):
        self.linear, self.line_of_sight, self.side, self.cells, self.edges = linear, line_of_sight, side, cells, edges
        x, y, z = lattice_axes(cells)
        shell = np.maximum(x**2 + y**2 + z**2, 1)
        kaiser = (1 + 0.8 * x**2 / shell * bool(line_of_sight)) ** 2
        self.amplitude = np.sqrt(linear(np.sqrt(shell) * 2 * np.pi / side) * kaiser + noise).astype("f4")
        self.amplitude[0, 0, 0] = 0
        self.weights = cutouts.irregular_mask(cells // 4)
        self.masked = cutouts.Masked(self.weights, 2, side, cells, edges)
        self.rows = cutouts.continuous_rows(side, cells, edges, (0, 2, 4) if line_of_sight else (0,))

    def field(self, *seed):
        return to_real_space(gaussian_modes(np.ones_like, self.side, self.cells, list(seed)) * self.amplitude)

    def by_pcov(self):
        bins = {"soft": [1, 2], "hard": [2, self.cells // 2 - 2], "line_of_sight": self.line_of_sight}
        boxes = [pcov.measure(self.field(0, seed), self.side, "none", **bins) for seed in range(100)]
        mask = Mask(self.weights, np.full(3, self.side / 2))
        return estimate(boxes, self.linear, self.edges / boxes[0].setup.fundamental, survey=mask).gaussian

    def sample(self, fields):
        """Of eight cut-outs a field."""
        corners = np.indices((2, 2, 2)).reshape(3, -1).T * self.cells // 2
        deltas = (self.field(1, seed) for seed in range(fields))
        return np.cov([self.rows @ self.masked.of_each_mode(d, at) for d in deltas for at in corners], rowvar=False)

    def exact(self, probes):
        """Each row is zᵀAz for white noise z, so the covariance is 2 tr(AA'). Random probes give that closely."""
        random, w, total = np.random.default_rng(0), self.masked.w, 0.0
        rows = self.rows.reshape(-1, *self.amplitude.shape).copy()
        rows[..., 1:-1] /= 2
        for _ in range(probes):
            modes = fft.rfftn(w * fft.irfftn(self.amplitude * fft.rfftn(random.standard_normal(w.shape, "f4"))))
            applied = [fft.irfftn(self.amplitude * fft.rfftn(w * fft.irfftn(row * modes))).ravel() for row in rows]
            total += 2 * np.inner(applied, applied).astype(float) / probes
        return total / (np.mean(self.weights**2) / 8) ** 2


def check_gaussian_fields(linear, fields=500):
    rows = []
    for line_of_sight, noise in ((None, 0.0), (None, 8000.0), ("x", 0.0), ("x", 8000.0)):
        case = MaskedFields(linear, line_of_sight, noise, 1000.0, 80, np.linspace(0.05, 0.125, 6))
        found, sample, exact = case.by_pcov(), case.sample(fields), case.exact(100)
        variances = np.outer(np.diag(sample), np.diag(sample))
        pulls = ((found - sample) / np.sqrt((variances + sample**2) / (8 * fields)))[np.triu_indices(len(found))]
        name = f"{'anisotropic' if line_of_sight else 'isotropic'}, shot noise {noise:g}"
        rows += [
            (f"{name}: variances over the truth", np.diag(found) / np.diag(sample), None, None),
            (f"{name}: variances over the exact ones", np.diag(found) / np.diag(exact), None, None),
            (f"{name}: neighbours' correlation", correlation(sample)[0, 1], None, None),
            (f"{name}: every entry's error, over the sample's noise", pulls, -4, 4),
            (f"{name}: their rms", np.sqrt(np.mean(pulls**2)), None, None),
        ]
    return show(f"Masked Gaussian fields, against {8 * fields:,} cut-outs", rows)


def _judged(name, matrix, sample, rows, variances=None, chi_square=None):
    matrix, sample = matrix[np.ix_(rows, rows)], sample[np.ix_(rows, rows)]
    found, limits = directions(matrix, sample), [(1 - x, 1 + x) if x else (None, None) for x in (variances, chi_square)]
    return [
        (f"{name}: variances over the truth", np.diag(matrix) / np.diag(sample), *limits[0]),
        (f"{name}: chi-square a bin", found.mean(), *limits[1]),
        (f"{name}: directions", found, None, None),
    ]


def _with_and_without_mixing(boxes, linear, window, edges, local_mean):
    windows = window, Window(window.volume, window.long_modes)
    return (
        estimate(boxes, linear, edges / boxes[0].setup.fundamental, survey=each, local_mean=local_mean)
        for each in windows
    )


def check_mask(boxes, spectra, linear):
    window = mask_window(Mask(cutouts.irregular_mask(cutouts.MASK_CELLS), np.full(3, cutouts.MASK_SIDE)))
    found, unmixed = _with_and_without_mixing(boxes, linear, window, cutouts.masked().grid.true_edges, False)
    sample, every = np.cov(spectra.T), np.arange(len(found.k))
    rows = _judged("pcov", found.total, sample, every, 0.13, 0.12) + _judged("no mixing", unmixed.total, sample, every)
    return show(f"Matter in a mask of {found.volume:.2g} (Mpc/h)^3, against {len(spectra):,} cut-outs", rows)


def check_sky(boxes, spectra, linear):
    sky = cutouts.SKIES["sky"]()
    window = sky.randoms().window
    found, unmixed = _with_and_without_mixing(boxes, linear, window, sky.grid.true_edges, True)
    sample, low = np.cov(spectra[:, cutouts.NORMALISATIONS.index("density")].T), np.flatnonzero(found.ell < 4)
    rows = _judged("P0 and P2", found.total, sample, low, 0.15, 0.06)
    for ell in found.ells:
        rows += _judged(f"P{ell}", found.total, sample, np.flatnonzero(found.ell == ell))
    rows += _judged("all three", found.total, sample, np.arange(len(found.k)))
    ratios = np.diag(found.total) / np.diag(sample)
    rows += [("their variances' mean", ratios.mean(), None, None), ("and scatter", ratios.std(), None, None)]
    rows += _judged("P0 and P2, no mixing", unmixed.total, sample, low)
    rows.append(("the boxes' density over the survey's", 1 / (found.shot_noise * window.density), 0.9, 1.1))
    return show(f"Galaxies on the sky, {found.volume:.2g} (Mpc/h)^3, against {len(spectra):,} cut-outs", rows)


def check_vetoed_sky(boxes, by_box, linear):
    sky, rows, spectra = cutouts.SKIES["vetoed"](), [], np.concatenate(by_box)
    for name, power in zip(cutouts.NORMALISATIONS, spectra.swapaxes(0, 1), strict=True):
        window, edges = sky.randoms(name).window, sky.grid.true_edges / boxes[0].setup.fundamental
        found, sample = estimate(boxes, linear, edges, survey=window, local_mean=True), np.cov(power.T)
        ratios = np.diag(found.total) / np.diag(sample)
        noise = np.hypot(
            variance_noise(power, by_box.shape[1]) / np.diag(sample), found.variance_error / np.diag(sample)
        )
        rows += _judged(name, found.total, sample, np.arange(len(found.k)), chi_square=0.05)
        rows.append((f"{name}: their mean", ratios.mean(), None, None))
        rows.append((f"{name}: their noise", noise, None, None))
        rows.append(largest_pull(f"{name}: the largest error beyond 5%", (abs(ratios - 1) - 0.05).clip(0) / noise))
    rows.append(("the boxes' density over the survey's", 1 / (found.shot_noise * window.density), 0.9, 1.1))
    return show(f"The same with fine holes and completeness weights, against {len(spectra):,} cut-outs", rows)


def check_estimator(galaxies):
    """The estimator of those cut-outs against triumvirate's, on one of them."""
    from triumvirate.catalogue import ParticleCatalogue
    from triumvirate.dataobjs import Binning
    from triumvirate.twopt import compute_powspec

    sky = cutouts.SKIES["sky"]()
    points = sky.observed(galaxies, np.random.default_rng(0))
    ours, _ = sky.raw_multipoles(points)
    binning = Binning("fourier", "lin", bin_min=sky.EDGES[0], bin_max=sky.EDGES[-1], num_bins=len(sky.EDGES) - 1)
    sampling = {"boxsize": [sky.SIDE] * 3, "ngrid": [sky.CELLS] * 3, "assignment": "pcs", "interlace": False}
    theirs = []
    for ell in (0, 2, 4):
        # As sample weights, so that α is the ratio of the weighted sums; n̄ = 1/w then makes the normalisation Σw⁰.
        both = [
            ParticleCatalogue(*each.T, nz=1 / sky.weights(each), ws=sky.weights(each)) for each in (points, sky.points)
        ]
        theirs.append(compute_powspec(*both, degree=ell, binning=binning, sampling_params=sampling)["pk_raw"].real)
    alpha = sky.weights(points).sum() / sky.random_weights.sum()
    errors = (ours / (alpha * len(sky.points)) - theirs) / theirs[0]
    return show("The cut-outs' estimator", [("difference from triumvirate, over P0", errors.ravel(), -0.01, 0.01)])

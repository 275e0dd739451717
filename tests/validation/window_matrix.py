"""The true spectrum, convolved with one survey's window, against the mean of 2,000 mocks; and fits to each of those."""

import warnings
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import stats

import pcov
from pcov.drawing import style
from tests.validation import kaiser_surveys as mocks
from tests.validation.comparing import show

EDGES = np.linspace(0.02, mocks.K_MAX, 14)
GEOMETRIES = {"wide, with fine holes": mocks.WIDE, "two caps": mocks.CAPS, "100 deg², shuffled": mocks.SHUFFLED}
ALLOWED, ALLOWED_BIAS, ONE_SIGMA = 0.01, 0.2, 0.6827  # of P₀; of one survey's error; its coverage
ALLOWED_COVERAGE = stats.norm.interval(0.99, ONE_SIGMA, np.sqrt(ONE_SIGMA * (1 - ONE_SIGMA) / mocks.COUNT))
OTHERS = 10  # more surveys, since the covariance from one is noisy


def measured(geometry, index=mocks.ORDINARY):
    return [
        pcov.measure_survey(patch.ordinary(geometry.shuffled, index), k_max=mocks.K_MAX, s_max=32)
        for patch in geometry.patches
    ]


def estimated(surveys):
    with warnings.catch_warnings(action="ignore", category=pcov.PcovWarning):
        return pcov.estimate(surveys, lambda k: mocks.matter_amplitude() * mocks.linear_today()(k), k_edges=EDGES)


def unwindowed():
    """The true spectrum's mean over each bin's volume."""
    k = np.linspace(EDGES[:-1], EDGES[1:], 41)[1::2]
    return (np.sum(k**2 * mocks.true_spectrum(k.ravel()).reshape(-1, *k.shape), axis=1) / np.sum(k**2, axis=0)).ravel()


@dataclass(frozen=True)
class Prediction:
    """A model of the rows, as amplitude × clustering + offset, beside the mocks' spectra."""

    clustering: np.ndarray
    offset: np.ndarray
    spectra: np.ndarray  # [mock, row]

    @classmethod
    def of(cls, result, spectra):
        offset = result.window_matrix().offset
        return cls(result.convolve(mocks.true_spectrum) - offset, offset, spectra)

    @property
    def monopole(self):
        """The mocks' mean P₀ at each row's k."""
        return np.tile(self.spectra.mean(axis=0)[: len(EDGES) - 1], 3)

    @property
    def miss(self):
        """[row], over P₀."""
        return (self.clustering + self.offset - self.spectra.mean(axis=0)) / self.monopole

    @property
    def noise(self):
        """Of `miss`. Mocks of one batch share their randoms, so it is from the scatter of the batches."""
        means = self.spectra.reshape(-1, mocks.IN_A_BATCH, self.spectra.shape[1]).mean(axis=1)
        return stats.sem(means) / self.monopole

    def pulls(self, covariance):
        """Each mock's fitted amplitude less 1, over its error."""
        weights = np.linalg.solve(covariance, self.clustering)
        return (self.spectra - self.offset - self.clustering) @ weights / np.sqrt(self.clustering @ weights)

    def coverage(self, covariance):
        return np.mean(np.abs(self.pulls(covariance)) < 1)


def _rows(prediction, covariance, required):
    """For `show`. Noise alone passes each limit that it sets in one run of 100."""
    miss, noise, pulls = np.abs(prediction.miss), prediction.noise, prediction.pulls(covariance)
    most_pull = stats.t.isf(0.005 / len(miss), mocks.BATCHES - 1)
    rows = [
        (f"P{ell}: the largest miss, {unit}", each.max(), None, None)
        for unit, values in (("in % of P0", 100 * miss), ("over the noise", miss / noise))
        for ell, each in zip((0, 2, 4), np.split(values, 3), strict=True)
    ]
    rows += [
        ("the largest over 1% of P0, over the noise", np.max((miss > ALLOWED) * miss / noise), 0, most_pull),
        ("the amplitude's bias, over one survey's error", pulls.mean(), -ALLOWED_BIAS, ALLOWED_BIAS),
        ("its scatter, over that error", pulls.std(), None, None),
        ("one sigma covers it", prediction.coverage(covariance), *ALLOWED_COVERAGE),
    ]
    return rows if required else [(*row[:2], None, None) for row in rows]


def _with_others(prediction, covariances):
    """For `show`. The mocks' own tests the window alone."""
    coverages = list(map(prediction.coverage, covariances))
    return [
        (
            "one sigma covers it, with the mocks' own",
            prediction.coverage(np.cov(prediction.spectra.T)),
            *ALLOWED_COVERAGE,
        ),
        (f"with pcov's from each of {len(coverages)} other surveys", coverages, None, None),
        ("their mean", np.mean(coverages), None, None),
    ]


def draw(predictions, path):
    """A column for each geometry. Above are the spectra, and below is what the window's prediction misses."""
    figure, axes = style.panels(len(predictions), 2, (10.5, 5.4), sharex=True, sharey="row", height_ratios=(1.4, 1))
    k, lines = (EDGES[1:] + EDGES[:-1]) / 2, {"with the window": "-", "no window": ":", "no radial constraint": "--"}
    for (above, below), (title, of_geometry) in zip(axes.T, predictions.items(), strict=True):
        found = of_geometry["with the window"]
        for ell, rows in zip((0, 2, 4), np.split(np.arange(3 * len(k)), 3), strict=True):
            colour, marker = style.of_multipole(ell)
            style.points(above, k, k * found.spectra.mean(axis=0)[rows], None, colour, "", fmt=marker)
            for name, each in of_geometry.items():
                above.plot(k, k * (each.clustering + each.offset)[rows], lines[name], color=colour, lw=1)
            miss, noise = 100 * found.miss[rows], 100 * found.noise[rows]
            style.points(below, k + 0.0007 * (ell - 2), miss, noise, colour, f"ℓ = {ell}", fmt=marker)
        above.set_title(title, fontsize="medium")
        below.axhspan(-100 * ALLOWED, 100 * ALLOWED, color=style.SHADE, zorder=0)
        below.set(xlabel=style.K_LABEL)
        style.zero_line(above)
    keys = axes[0, 0].plot([], [], "o", color=style.GREY, ms=4, label="mean of the mocks")
    for name, line in lines.items():
        keys += axes[0, 0].plot([], [], line, color=style.GREY, lw=1, label=name)
    figure.legend(handles=keys + axes[1, 0].containers, frameon=False, ncols=7, loc="outside upper center")
    axes[0, 0].set(ylabel="k P  [(Mpc/h)²]")
    axes[1, 0].set(ylabel="prediction − mean  [% of P₀]")
    figure.savefig(path, dpi=110)


def _make(cache, title, batch):
    """A worker is sent the title, and so keeps the geometry's meshes from one batch to the next."""
    GEOMETRIES[title].batch(cache, batch)


def _covariance(title, index):
    return estimated(measured(GEOMETRIES[title], index)).total


def check(cache, mapper):
    passed, predictions = [], {}
    for title, geometry in GEOMETRIES.items():
        mapper(partial(_make, cache, title), range(mocks.BATCHES))
        spectra, surveys = geometry.spectra(cache, EDGES), measured(geometry)
        result = estimated(surveys)
        models = predictions[title] = {
            "with the window": Prediction.of(result, spectra),
            "no window": Prediction(unwindowed(), np.zeros(len(result.k)), spectra),
        }
        if geometry.shuffled:
            unaware = [replace(each, window=replace(each.window, shuffled=False)) for each in surveys]
            models["no radial constraint"] = Prediction.of(estimated(unaware), spectra)
        for name, model in models.items():
            rows = _rows(model, result.total, required=name == "with the window")
            passed.append(show(f"{len(spectra):,} surveys, {title}: {name}", rows))
        others = mapper(partial(_covariance, title), range(mocks.ORDINARY + 1, mocks.ORDINARY + 1 + OTHERS))
        passed.append(show(f"{title}: other covariances", _with_others(models["with the window"], others)))
    draw(predictions, cache / "window_matrix.png")
    return passed

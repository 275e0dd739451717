"""Real galaxies in BOSS's footprint, against the covariances that BOSS published from its Patchy mocks."""

import runpy
from dataclasses import dataclass

import numpy as np

import pcov
from pcov.cli import main
from pcov.core.matrices import correlation
from pcov.drawing import style
from tests.support.helpers import SHARED
from tests.validation.comparing import directions, show

WIDE = np.linspace(0.03, 0.15, 7)
FOLDER = SHARED / "boss"
_CONFIG = """[input]
paths = "galaxies_{cap}.fits"
randoms = "randoms_{cap}.fits"
z_range = {z_range}
Omega_m = 0.31
normalisation = "density"
"""


@dataclass(frozen=True)
class Published:
    matrix: np.ndarray
    ell: np.ndarray
    lower: np.ndarray  # each row's bin is 0.01 h/Mpc wide
    power: np.ndarray
    mocks: int

    @classmethod
    def at_z2(cls, folder, cap):
        (path,) = folder.glob(f"Beutleretal_cov_patchy_z2_{cap}_*")
        matrix, ell = np.loadtxt(path, skiprows=4)[:, 4].reshape(37, 37), np.repeat([0, 2, 4], [14, 14, 9])
        spectra = [
            np.loadtxt(folder / f"Beutleretal_pk_{name}_DR12_{cap}_z2_prerecon_120.dat", skiprows=31)[:bins]
            for name, bins in (("monopole", 14), ("quadrupole", 14), ("hexadecapole", 9))
        ]
        centre, _, power, _ = np.vstack(spectra).T
        return cls(matrix, ell, np.floor(100 * centre) / 100, power, int(path.stem.split("_")[-2]))

    def rebinned(self, edges, ells=(0, 2)):
        """The matrix and the power in wider bins, with each thin one weighted by its modes."""
        inside = np.digitize(self.lower + 0.005, edges) - 1 == np.arange(len(edges) - 1)[:, None]
        weights = np.vstack([inside * (self.ell == ell) for ell in ells]) * ((self.lower + 0.01) ** 3 - self.lower**3)
        weights /= weights.sum(axis=1, keepdims=True)
        return weights @ self.matrix @ weights.T, weights @ self.power


def randoms_table(cap, for_each_galaxy):
    # Where that script is the first to import astropy, astropy needs its path to be a string.
    return runpy.run_path(str(FOLDER / "make_randoms.py"))["randoms"](cap, for_each_galaxy)


def measured(cache, cap, z_range=(0.4, 0.6), randoms=10, k_max=0.3):
    """By `pcov measure`, with so many randoms for each galaxy. What is in `cache` already is kept."""
    (folder := cache / "boss").mkdir(parents=True, exist_ok=True)
    if not (path := folder / f"randoms_{cap}.fits").exists():
        randoms_table(cap, randoms).write(path)
        (folder / f"galaxies_{cap}.fits").symlink_to(FOLDER / f"galaxies_{cap}.fits")
    name = f"{cap}-{z_range[0]}-{z_range[1]}"
    text = f'output = "{name}"\n' + _CONFIG.format(cap=cap, z_range=list(z_range)) + f"[bins]\nk_max = {k_max}\n"
    (config := folder / f"{name}.toml").write_text(text)
    assert main(["measure", str(config)]) == 0
    return pcov.load_measurement(next((folder / name / "measurements").glob("*.h5")))


def draw(found, patchy, path):
    """The README's figure."""
    figure, (left, right) = style.panels(2, size=(9.5, 3.6), width_ratios=(1.35, 1))
    for ell, name in zip(found.ells, ("P₀", "P₂"), strict=True):
        rows, (colour, _), k = found.ell == ell, style.of_multipole(ell), found.k[found.ell == ell]
        ours, theirs, gaussian = (k * np.sqrt(np.diag(each)[rows]) for each in (found.total, patchy, found.gaussian))
        error = ours * (found.variance_error / np.diag(found.total))[rows] / 2
        left.fill_between(k, ours - error, ours + error, color=colour, alpha=0.2, lw=0)
        left.plot(k, ours, color=colour)
        left.plot(k, gaussian, ":", color=colour)
        left.plot(k, theirs, "o", color=colour)
        left.annotate(name, (k[-1], ours[-1]), (8, 0), textcoords="offset points", color=colour, va="center")
    for look, label in (
        ("-", "pcov, from the galaxies alone"),
        ("o", "2,048 Patchy mocks"),
        (":", "Gaussian term alone"),
    ):
        left.plot([], [], look, color="black", label=label)
    left.set(xlabel=style.K_LABEL, ylabel="k × error  [(Mpc/h)²]", ylim=(0, None), xlim=(WIDE[0], WIDE[-1] + 0.003))
    left.set_title("BOSS's north, z = 0.4 to 0.6", fontsize="medium")
    left.legend(frameon=False, loc="upper right")
    both, bins = np.tril(correlation(found.total)) + np.triu(correlation(patchy), 1), len(WIDE) - 1
    figure.colorbar(right.imshow(both, cmap="RdBu_r", vmin=-1, vmax=1, origin="lower"), label="correlation")
    ticks = bins * np.arange(2) + (bins - 1) / 2
    right.set(xticks=ticks, yticks=ticks, xticklabels=["P₀", "P₂"], yticklabels=["P₀", "P₂"])
    right.set_title("pcov above the diagonal, Patchy below", fontsize="medium")
    figure.savefig(path, dpi=110)


def check(cache):
    if not FOLDER.is_dir():
        print(f"The real galaxies are skipped: they are not at {FOLDER}")
        return []
    rows = []
    for cap in ("NGC", "SGC"):
        found = pcov.estimate([measured(cache, cap)], cosmology="abacus", k_edges=WIDE).cut(ells=[0, 2])
        matrix, power = Published.at_z2(FOLDER / "published", cap).rebinned(WIDE)
        if cap == "NGC":
            draw(found, matrix, cache / "boss.png")
        rows += [
            (f"{cap}: chi-square a bin", directions(found.total, matrix).mean(), 0.92, 1.08),
            (f"{cap}: directions", directions(found.total, matrix), None, None),
            (f"{cap}: variances over Patchy's", np.diag(found.total) / np.diag(matrix), None, None),
            (f"{cap}: P0 over BOSS's", (found.power / power)[found.ell == 0], None, None),
            (f"{cap}, Gaussian term alone: chi-square", directions(found.gaussian, matrix).mean(), None, None),
            (f"{cap}, Gaussian term alone: directions", directions(found.gaussian, matrix), None, None),
        ]
    return [show("Real galaxies at z = 0.4 to 0.6, against 2,048 Patchy mocks", rows), _factors(cache)]


def _factors(cache):
    """By `pcov.compare`, from the published files as they are."""
    rows, published = [], FOLDER / "published"
    for cap in ("NGC", "SGC"):
        (path,) = published.glob(f"Beutleretal_cov_patchy_z2_{cap}_*")
        ours = pcov.estimate([measured(cache, cap)], cosmology="abacus", k_edges=WIDE)
        rows += _compared(f"{cap}, z2", pcov.compare(ours, path, int(path.stem.split("_")[-2])), alarm=False)
    ours = pcov.estimate([measured(cache, "SGC", (0.2, 0.5))], cosmology="abacus", k_edges=np.linspace(0.02, 0.24, 12))
    keys = {"k_edges": np.linspace(0, 0.4, 41), "ells": range(5)}
    found = pcov.compare(ours.cut(ells=[0, 2]), next(published.glob("C_2048_*_z1_*")), 2048, **keys)
    return show("The factors against Patchy", rows + _compared("SGC, z1", found, alarm=True))


def _compared(name, found, alarm):
    print(f"{name}: {found.verdict}")
    return [
        (f"{name}: factor", found.scale, None, None),
        (f"{name}: its error", found.scale_error, None, None),
        (f"{name}: directions", found.directions, None, None),
        (f"{name}: allowed by noise", found.allowed, None, None),
        (f"{name}: an alarm", float(not found.consistent), *((1, 1) if alarm else (None, None))),
    ]

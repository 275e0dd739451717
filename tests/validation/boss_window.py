"""The window of BOSS's north, against direct counts of its randoms' pairs, and beside the one that BOSS published."""

import numpy as np

import pcov
from pcov.drawing import style
from tests.benchmarks.boss import covariance, sample
from tests.support.direct_pairs import ELLS, direct_multipoles, shell_means
from tests.validation.boss import FOLDER
from tests.validation.comparing import show

EDGES, PAIRS = np.geomspace(5, 2560, 16), 6e7
VETOED, HOLE = 0.07, np.radians(3 / 60)  # the share of the sky, and a hole's side


def direct(galaxies, randoms):
    """Over BOSS's own normalisation, α Σ n̄ w²."""
    (positions, density, fkp), alpha = randoms, galaxies[-1].sum() / randoms[-1].sum()
    return direct_multipoles(positions, alpha * fkp, EDGES, PAIRS) / (alpha * np.sum(density * fkp**2))


def vetoed(points):
    """With square holes at random. The density column stays that between the holes."""
    x, y, z = points[0].T
    cells = np.floor(np.array([np.arctan2(y, x) + np.pi, z / np.linalg.norm(points[0], axis=1) + 1]) / HOLE).astype(int)
    is_open = np.random.default_rng(0).random((int(2 * np.pi / HOLE) + 1, int(2 / HOLE) + 1), "f4") > VETOED
    return tuple(column[is_open[tuple(cells)]] for column in points)


def published():
    """s, and Q₀, Q₂ and Q₄, with the line of sight at one end. Q₀ starts at 1."""
    s, *multipoles = np.loadtxt(FOLDER / "window/FFT_window_multipoles_z2_NGC_1000.dat").T
    return s, np.array(multipoles[::2])


def draw(ours, with_holes, counted, path):
    s, theirs = published()
    s, theirs = s[(s > 2) & (s < 3000)], theirs[:, (s > 2) & (s < 3000)]
    figure, (whole, near) = style.panels(2, size=(9.5, 3.6))
    for index, ell in enumerate(ELLS[:3]):
        colour, marker = style.of_multipole(ell)
        for panel in (whole, near) if ell == 0 else (whole,):
            panel.plot(s, ours(s)[index], color=colour)
            panel.plot(s, theirs[index], "--", color=colour)
            panel.plot(shell_means(np.atleast_2d, EDGES)[0], counted[index], marker, color=colour, ms=4)
        whole.annotate(style.lowered(f"Q{ell}"), (150, ours([150.0])[index, 0] + 0.07), color=colour)
    near.plot(s, with_holes(s)[0], ":", color=style.BLUE)
    labels = "pcov", "direct pair counts", "BOSS's published window", f"pcov, with {VETOED:.0%} of the sky in 3′ holes"
    for look, label in zip(("-", "o", "--", ":"), labels, strict=True):
        near.plot([], [], look, color="black", ms=4, label=label)
    style.zero_line(whole)
    whole.set(xscale="log", xlabel="s  [Mpc/h]", ylabel="Q / A", xlim=(2, 3000))
    near.set(xscale="log", xlabel="s  [Mpc/h]", ylabel="Q₀ / A", xlim=(2, 100), ylim=(0.75, 1.02))
    near.legend(frameon=False, fontsize="small", loc="lower left")
    figure.savefig(path, dpi=110)


def check(cache):
    if not FOLDER.is_dir():
        print(f"BOSS's window is skipped: its galaxies are not at {FOLDER}")
        return []
    (galaxies, randoms), linear = sample(), pcov.linear_power("abacus", 0.5, tracers=True)
    ours = covariance(galaxies, randoms, linear).window_multipoles
    with_holes = covariance(vetoed(galaxies), vetoed(randoms), linear).window_multipoles
    counted = direct(galaxies, randoms)
    cache.mkdir(parents=True, exist_ok=True)
    draw(ours, with_holes, counted, cache / "boss_window.png")

    off = 100 * (shell_means(ours, EDGES) - counted) / counted[0, 0]
    s, theirs = published()
    near = (s > 10) & (s < 500)
    rows = [(f"Q{ell} less the count, in % of Q0's peak", off[ell // 2], -0.3, 0.3) for ell in ELLS]
    rows += [
        ("Q0 over BOSS's, from 10 to 500 Mpc/h", ours(s[near])[0] / theirs[0, near], None, None),
        ("with holes, over that without", with_holes(s[near])[0] / ours(s[near])[0], None, None),
    ]
    return [show("The window of BOSS's north", rows)]

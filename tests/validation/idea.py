"""The manual's picture of the idea, from one mock box: python -m tests.validation.idea PATH."""

import sys

import numpy as np

import pcov
from pcov.binning import bin_centres
from pcov.drawing import style
from pcov.mocks.recipe import Recipe

SOFT, HARD, SHOWN, CELLS = np.arange(1, 6), np.arange(5, 46, 10), 2, 48


def as_map(box, values):
    """From the transform at the soft vectors."""
    modes, vectors = np.zeros((CELLS,) * 3, complex), box.setup.bins.soft_vectors
    modes[tuple(vectors.T)], modes[tuple(-vectors.T)] = values, values.conj()
    return np.fft.ifftn(modes, norm="forward").real


def draw(path):
    recipe = Recipe(particles=64)
    box = pcov.measure(recipe.field(recipe.input_spectrum(), [0]), recipe.box_size, recipe.assignment, SOFT, HARD)
    density, k_f = as_map(box, box.modes.delta), box.setup.fundamental
    local = as_map(box, box.local.modes[:, SHOWN]) / box.setup.volume**0.5 / box.power[SHOWN]
    figure, (bins, long_modes, power, scatter) = style.panels(4, size=(12.5, 3.4))

    thin = np.arange(1, HARD[-1] + 1)
    bins.loglog(k_f * bin_centres(thin), box.power_in(thin), color="black")
    for edges, colour, name in ((SOFT, style.BLUE, "soft bins"), (HARD, style.VERMILION, "hard bins")):
        bins.axvspan(*k_f * edges[[0, -1]], color=colour, alpha=0.12, lw=0)
        bins.vlines(k_f * edges, 0, 1, transform=bins.get_xaxis_transform(), color=colour, lw=0.6)
        middle = k_f * np.sqrt(edges[0] * edges[-1])
        bins.text(
            middle, 0.06, name, transform=bins.get_xaxis_transform(), color=colour, ha="center", backgroundcolor="w"
        )
    bins.set(xlabel=style.K_LABEL, ylabel=f"P(k)  {style.P_UNIT}", xlim=k_f * thin[[0, -1]])
    bins.minorticks_off()
    bins.set_xticks([0.02, 0.05, 0.1, 0.2, 0.5], [0.02, 0.05, 0.1, 0.2, 0.5])
    bins.set_yticks([2000, 5000, 20000], ["2,000", "5,000", "20,000"])
    for panel, values in ((long_modes, density), (power, local)):
        limit = 3 * values.std()
        panel.imshow(
            values[0], cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="bicubic", extent=(0, recipe.box_size) * 2
        )
        panel.set(xlabel="Mpc/h", yticks=[])

    x, y = (each[::4, ::4, ::4].ravel() for each in (density, local))
    scatter.plot(x, y, ".", ms=2, color=style.GREY)
    scatter.axline((0, 0), slope=x @ y / (x @ x), color=style.VERMILION)
    scatter.text(0.04, 0.96, "the slope gives a₀,\nthe scatter T₀", transform=scatter.transAxes, va="top")
    scatter.set(xlabel="density of the long modes", ylabel="local power over its mean, less 1")
    titles = (
        "Part the modes",
        "The long modes, in a slice",
        "The power of one hard bin there",
        "Set one against the other",
    )
    for number, (panel, title) in enumerate(zip(figure.axes, titles, strict=True), 1):
        panel.set_title(f"{number}. {title}", fontsize="medium")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    draw(sys.argv[1])

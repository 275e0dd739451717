"""BOSS's north at z = 0.4 to 0.6, from arrays to its covariance on one core, beside triumvirate's multipoles alone."""

import logging
import warnings
from functools import partial

import numpy as np
from astropy.coordinates import spherical_to_cartesian
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table

import pcov
from pcov.sources.survey.measuring.meshes import MeshPlan
from tests.benchmarks.timing import floor, memory, seconds, side_by_side, table
from tests.support.helpers import SHARED
from tests.validation.boss import randoms_table

EDGES, _Z = np.linspace(0.02, 0.3, 57), np.linspace(0.4, 0.6, 1000)


def arrays(rows):
    """Positions, the density and the FKP weight."""
    rows = rows[(rows["Z"] > _Z[0]) & (rows["Z"] < _Z[-1])]
    distance = np.interp(rows["Z"], _Z, FlatLambdaCDM(100, 0.31).comoving_distance(_Z).value)
    positions = np.transpose(
        spherical_to_cartesian(distance, *(np.radians(np.array(rows[n], float)) for n in ("DEC", "RA")))
    )
    return np.ascontiguousarray(positions), np.array(rows["NZ"], float), np.array(rows["WEIGHT_FKP"], float)


def sample():
    return arrays(Table.read(SHARED / "boss/galaxies_NGC.fits")), arrays(randoms_table("NGC", 10))


def measured(galaxies, randoms):
    return pcov.measure_survey(galaxies[0], randoms, galaxies[-1], k_max=EDGES[-1], redshift=0.5)


def covariance(galaxies, randoms, linear):
    with warnings.catch_warnings(action="ignore", category=pcov.PcovWarning):
        return pcov.estimate(
            [measured(galaxies, pcov.Randoms(*randoms, normalisation="density"))], linear, k_edges=EDGES
        )


def triumvirate(galaxies, randoms, ours):
    """On pcov's own turned box and mesh, which spares it two thirds of a cube's cells."""
    from triumvirate.catalogue import ParticleCatalogue
    from triumvirate.dataobjs import Binning
    from triumvirate.twopt import compute_powspec

    logging.disable(logging.WARNING)
    binning = Binning("fourier", "lin", bin_min=EDGES[0], bin_max=EDGES[-1], num_bins=len(EDGES) - 1)
    cells = [side + side % 2 for side in MeshPlan(ours.frame, ours.bins).fine]
    sampling = {"boxsize": ours.frame.sides.tolist(), "ngrid": cells, "assignment": "tsc", "interlace": False}
    for ell in ours.bins.ells:
        both = [ParticleCatalogue(*(ours.frame.axes @ x.T), nz=n, wc=w) for x, n, w in (galaxies, randoms)]
        with warnings.catch_warnings(action="ignore"):
            compute_powspec(*both, degree=ell, binning=binning, sampling_params=sampling)


def run():
    if not SHARED.is_dir():
        print(f"\nBOSS's north is skipped: its galaxies are not at {SHARED}")
        return
    (galaxies, randoms), linear = sample(), pcov.linear_power("abacus", 0.5, tracers=True)
    whole, shared = partial(covariance, galaxies, randoms, linear), pcov.Randoms(*randoms, normalisation="density")
    peak, ours = memory(whole), measured(galaxies, shared)
    rfftn, first, further = side_by_side(
        [floor(np.ones((512,) * 3, "f4")), whole, partial(measured, galaxies, shared)], rounds=2
    )
    rows = [
        ["pcov: P0, P2, P4 and their covariance", first, first / rfftn, peak],
        ["pcov: each further mock", further, further / rfftn, ""],
    ]
    title = f"{len(galaxies[0]):,} galaxies and {len(randoms[0]):,} randoms; an rfftn of 512^3 takes {rfftn:.2f} s"
    table(title, ["program", "seconds", "in rfftn", "GB"], rows)
    theirs = seconds(partial(triumvirate, galaxies, randoms, ours))
    table("Triumvirate: P0, P2 and P4 alone", ["seconds", "in rfftn"], [[theirs, theirs / rfftn]])

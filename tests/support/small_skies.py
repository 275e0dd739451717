"""Maps that are quick to measure, and files as healpy writes them."""

import warnings
from functools import cache

import numpy as np
from astropy.io import fits
from ducc0 import healpix

import pcov
from pcov.spectra.sphere import Sphere

NSIDE, PIXELS, EDGES = 32, 12 * 32**2, [8, 18, 28, 38, 48, 62]
SPHERE = Sphere(NSIDE, 80)
SPECTRUM = 1 / (np.arange(81) + 20.0) ** 2
DIRECTIONS = SPHERE.directions()
TO_NESTED = healpix.Healpix_Base(NSIDE, "RING").nest2ring(np.arange(PIXELS))
MIRRORED = healpix.Healpix_Base(NSIDE, "RING").vec2pix(DIRECTIONS * [1, 1, -1])


def cap(share, axis=(0.6, 0, 0.8)):
    return (DIRECTIONS @ axis > 1 - 2 * share).astype(float)


def modes(seed, spectrum=SPECTRUM):
    return SPHERE.gaussian_modes(spectrum, np.random.default_rng(seed))


def gaussian(seed, spectrum=SPECTRUM):
    """Its rms is about 0.35."""
    return SPHERE.synthesis(modes(seed, spectrum))[0]


def with_spin(seed, b_share=0.5):
    """Its E modes are those of `gaussian`."""
    return SPHERE.synthesis(np.vstack([modes(seed), b_share * modes([seed, 1])]))


def peaked(seed):
    values = gaussian(seed)
    return np.expm1(2 * values - 2 * 0.35**2).astype(np.float32)


def quietly(function, *arguments, **keys):
    with warnings.catch_warnings(action="ignore", category=pcov.PcovWarning):
        return function(*arguments, **keys)


def result_of(maps, **keys):
    return quietly(pcov.estimate, pcov.measure_maps(maps), **{"ell_edges": EDGES} | keys)


@cache
def skies(count=25):
    return [pcov.measure_maps(pcov.SkyMap(peaked(seed), cap(0.6)), iterations=0) for seed in range(count)]


def write_map(path, values, names=("T", "Q", "U"), partial=False, **header):
    values = np.atleast_2d(values)
    header = {"PIXTYPE": "HEALPIX", "ORDERING": "RING", "NSIDE": int(np.sqrt(values.shape[1] / 12))} | header
    if partial:
        seen = np.flatnonzero(values[0] > -1e30)
        columns = [fits.Column("PIXEL", "I", array=seen)]
        columns += [fits.Column(name, "E", array=each[seen]) for name, each in zip(names, values, strict=False)]
        header |= {"INDXSCHM": "EXPLICIT", "OBJECT": "PARTIAL"}
    else:
        of_names = zip(names, values, strict=False)
        columns = [fits.Column(name, "1024E", array=each.reshape(-1, 1024)) for name, each in of_names]
    table = fits.BinTableHDU.from_columns(columns)
    table.header.update({key: value for key, value in header.items() if value is not None})
    path.parent.mkdir(parents=True, exist_ok=True)
    table.writeto(path, overwrite=True)
    return path

"""One sample of a survey in Python, and reading it from its files."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from pcov.api.given import as_keys, public, warn_of
from pcov.arguments import a_path
from pcov.briefly import briefly
from pcov.inputs.discover import find_one
from pcov.inputs.marks import fingerprint
from pcov.progress import log
from pcov.sources.survey.job import as_randoms
from pcov.sources.survey.keys import SurveyConfig
from pcov.sources.survey.paths import RANDOMS_KEYS, SurveyPaths
from pcov.window.randoms import Randoms

_READ: WeakValueDictionary[str, Randoms] = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class Sample:
    """One survey's galaxies, with their randoms. The first five are as `measure_survey` takes them.

    Example:
        >>> sample = pcov.read_survey("galaxies.fits", "randoms.fits", Omega_m=0.3175, normalisation="mesh")
        >>> unweighted = pcov.Sample(sample.positions, sample.randoms)
    """

    positions: Any
    randoms: Randoms
    weights: Any = None
    systematic: Any = None
    shifted_randoms: Any = None
    redshift: float | None = None
    cap: str = ""
    name: str = ""

    __repr__ = briefly


@public
def read_survey(path: str | os.PathLike, randoms: Any, cosmology: Any = None, **keys: Any) -> Sample:
    """Read a survey's files, with the columns and the weights that the command would take.

    Args:
        path: the galaxies of one cap.
        randoms: a path or a glob, or a list of them. Where their names tell the caps apart, only this cap's are taken.
        cosmology: for the distances, as for `estimate`; or give `Omega_m`.
        keys: the other keys of [input] for a survey: shifted_randoms, normalisation, Omega_m, h, redshift, z_range,
            columns, galaxy_columns, weight_rule, fkp_power, shuffled and dataset.

    Returns:
        A `Sample`, for `measure_survey`. Mocks that share their randoms get one `Randoms`, which is painted once.

    Example:
        >>> sample = pcov.read_survey("galaxies.fits", "randoms.fits", Omega_m=0.3175, normalisation="mesh")
        >>> sample.positions.shape[1]
        3
    """
    name = str(find_one(a_path("path", path)))
    given = as_keys(keys) | {"paths": name, "randoms": randoms}
    config = SurveyConfig.of(Path("read_survey"), {"input": given, "theory": {"cosmology": cosmology}})
    paths = SurveyPaths.of(config, name)
    paths.require_columns(config)
    files = paths.files(config)
    galaxies = files.own_galaxies(refuse_radians=True)
    own, shifted = (_read_randoms(config, paths, key) if getattr(paths, key) else None for key in RANDOMS_KEYS)
    assert own is not None
    log.info("%s", files.account())
    warn_of(filter(None, [files.unused_weights()]))
    return Sample(
        galaxies.positions, own, galaxies.weights, galaxies.systematic, shifted, config.input.redshift, paths.cap, name
    )


def _read_randoms(config: SurveyConfig, paths: SurveyPaths, key: str) -> Randoms:
    files = paths.files(config, key)
    own = [os.path.realpath(file) for table in files.randoms[0] for file in table.files]
    settings = config.input.model_dump(exclude={"paths", *RANDOMS_KEYS}), config.theory.cosmology
    made_from = repr((own, fingerprint(list(map(Path, own))), settings))
    if (randoms := _READ.get(made_from)) is None:
        points, rows = files.randoms_sample(sys.maxsize, refuse_radians=True)
        randoms = _READ[made_from] = as_randoms(points, rows, config.input)
    return randoms

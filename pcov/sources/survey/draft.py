"""The configuration for a survey's own files: their patterns, and whose rules hold."""

import glob
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from pcov.config.draft import Draft, one_pattern, seen_from, toml_key, toml_value, wildcard
from pcov.config.spectrum_draft import describe_spectrum
from pcov.core.rows import UNNAMED
from pcov.formats.measured.stored_spectrum import MeasuredSpectrum
from pcov.inputs.discover import matches
from pcov.inputs.plain_table import PlainTable, open_table
from pcov.progress import log
from pcov.sources.survey.keys import OWN_FOLDER
from pcov.sources.survey.measurement import K_MAX, Q_MAX
from pcov.sources.survey.names import SurveyName
from pcov.sources.survey.samples.choosing import chosen_samples
from pcov.sources.survey.search import places_in, randoms_near, randoms_of, require_galaxies
from pcov.theory.cosmology import ABACUS
from pcov.window.reading.survey_tables import COLLISIONS

_DESI_BINS = {"BGS": [0.1, 0.4], "LRG": [0.6, 0.8], "ELG": [1.1, 1.6], "QSO": [0.8, 2.1]}
_ACOUSTIC_BINS = {"start": 48, "stop": 152, "step": 4}


class _Release(NamedTuple):
    name: str
    normalisation: str
    omega_m: float


_DESI, _BOSS = _Release("DESI", "mesh", round(ABACUS.Omega_m, 4)), _Release("BOSS", "density", 0.31)
_EBOSS, _PATCHY = _Release("eBOSS", "density", 0.31), _Release("Patchy", "fixed", 0.31)


def describe_survey(draft: Draft, paths: Sequence[Path], spectra: Sequence[MeasuredSpectrum], folder: Path) -> None:
    """`paths` are a survey's tables. Their randoms are also looked for beside them."""
    samples, others = chosen_samples(require_galaxies(paths))
    galaxies = next(iter(samples.values()))
    surveys = f"{len(galaxies)} survey(s): the data or the mocks of each cap"
    if UNNAMED in samples:
        draft.set("paths", _patterns([galaxies], folder), surveys)
    else:
        draft.comment(
            note := f"found the samples {', '.join(samples)}. To take one alone, give pcov init only its files"
        )
        log.info("%s", note)
        spectra = ()  # each is of one sample
    for other in others:
        draft.comment(note := f"left out {len(other)} file(s) of another sample or layout, such as {other[0]}")
        log.warning("%s", note)
    if UNNAMED in samples:
        _describe_randoms(draft, galaxies, randoms_near(galaxies, paths), folder)

    table = open_table(galaxies[0])
    release = _release(table)
    has_one_tracer = len({SurveyName.of(own[0]).tracers for own in samples.values()}) == 1
    _describe_places(draft, table, release, has_one_tracer)
    _describe_normalisation(draft, table, release, spectra)
    _describe_weights(draft, table, release)
    for field, own in samples.items() if UNNAMED not in samples else ():
        draft.section(f"input.fields.{toml_key(field)}", is_named=True)
        draft.set("paths", _patterns([own], folder), surveys)
        _describe_randoms(draft, own, randoms_near(own, paths), folder)
        if release and not has_one_tracer:
            _ask_for_redshifts(draft, own[0].name, release)
    draft.section("bins")
    reach = max((float(f"{each.k_edges[-1]:.6g}") for each in spectra), default=K_MAX)
    draft.set("k_max", min(max(reach, 2 * Q_MAX), K_MAX), "h/Mpc; the result can have any bins up to here")
    draft.set("q_max", Q_MAX, "h/Mpc; the end of the long modes that the fit uses")
    draft.section("theory")
    if release is _DESI:
        draft.set("cosmology", "abacus", "DESI's fiducial one. Only the super-sample term needs it")
    else:
        example = "{ Omega_m = ..., Omega_b = ..., h = ..., n_s = ..., sigma8 = ... }"
        draft.ask("cosmology", example, "only the super-sample term needs it; or set linear_power to a table")
    draft.section("covariance")
    reconstructed = {field: bool(SurveyName.of(own[0]).algorithm) for field, own in samples.items()}
    if len(set(reconstructed.values())) > 1:
        _describe_blocks(draft, reconstructed)
    elif spectra:
        describe_spectrum(draft, spectra, folder)
    else:
        draft.comment("k_edges = { start = 0.02, stop = 0.3, step = 0.005 }")
        draft.comment("Or, for the correlation function, bins in Mpc/h:")
        draft.comment("s_edges = { start = 20, stop = 200, step = 4 }")
        if UNNAMED in samples:
            draft.comment('Or your measured spectrum, which gives the bins and the normalisation: spectrum = "..."')
        else:
            draft.comment(
                f"Every two samples that overlap have a cross spectrum. For fewer: pairs = {_own_pairs(samples)}"
            )


def _own_pairs(fields: Iterable[str]) -> str:
    return toml_value([[field, field] for field in fields])


def _describe_blocks(draft: Draft, reconstructed: dict[str, bool]) -> None:
    """The full shape is fitted before reconstruction, and the acoustic scale after it."""
    draft.comment("The result has the rows of each of these blocks in turn.")
    for field in sorted(reconstructed, key=reconstructed.__getitem__):
        draft.section("[covariance.blocks]", is_named=True)
        if reconstructed[field]:
            draft.set("statistic", "correlation", "xi after reconstruction, for the acoustic scale")
            draft.set("fields", field, "or two names, for their cross-correlation")
            draft.set("ells", [0, 2], "the multipoles")
            draft.set("edges", _ACOUSTIC_BINS, "in Mpc/h")
        else:
            draft.set("statistic", "power", "P before reconstruction, for the full shape")
            draft.set("fields", field, "or two names, for their cross spectrum")
            draft.comment("edges = { start = 0.02, stop = 0.2, step = 0.005 }")


def _describe_randoms(draft: Draft, galaxies: list[Path], randoms: list[Path], folder: Path) -> None:
    algorithms = {"randoms": ""}
    if algorithm := SurveyName.of(galaxies[0]).algorithm:
        algorithms["shifted_randoms"] = algorithm
    for key, wanted in algorithms.items():
        of_each = [randoms_of(each, randoms, wanted) for each in galaxies]
        if lacking := [path for path, own in zip(galaxies, of_each, strict=True) if not own]:
            draft.ask(key, '"..."', f"no {key.replace('_', ' ')} with a name like {lacking[0]} were found")
        else:
            draft.set(key, _randoms_patterns(galaxies, of_each, folder), "by their names; each cap takes its own")


def _randoms_patterns(galaxies: list[Path], of_each: list[list[Path]], folder: Path) -> str | list[str]:
    """From each survey's own folder, where mocks have randoms of their own."""
    steps = {os.path.relpath(own[0].parent, path.parent) for path, own in zip(galaxies, of_each, strict=True)}
    folders = {own[0].parent for own in of_each}
    if len(folders) == 1 or steps not in ({os.curdir}, {os.pardir}):
        return _patterns(of_each, folder)
    start = OWN_FOLDER if steps == {os.curdir} else f"{OWN_FOLDER}/{os.pardir}"
    names = tuple(dict.fromkeys(path.name for own in of_each for path in own))
    matched = {path for each in folders for path in each.glob(wildcard(names))}
    if matched == {path for own in of_each for path in own}:
        return f"{start}/{wildcard(names)}"
    return [f"{start}/{glob.escape(name)}" for name in names]


def _patterns(groups: list[list[Path]], folder: Path) -> str | list[str]:
    paths = list(dict.fromkeys(seen_from(path, folder) for group in groups for path in group))
    return one_pattern(paths, folder, lambda pattern: matches(pattern, folder))


def _release(table: PlainTable) -> _Release | None:
    name = table.files[0].name.lower()
    if SurveyName.of(table.files[0]).is_desi or (table.find("ntile", "nx", "targetid") and table.find("weight")):
        return _DESI
    if name.startswith("patchy-mocks"):
        return _PATCHY
    return _EBOSS if name.startswith("eboss_") else _BOSS if name.startswith("galaxy_dr12") else None


def _describe_places(draft: Draft, table: PlainTable, release: _Release | None, has_one_tracer: bool) -> None:
    roles = places_in(table)
    if roles:
        draft.comment("Found: " + "; ".join(f"{role}: {', '.join(names)}" for role, names in roles.items()))
    else:
        why = f"no column has a usual name for a place; they are {', '.join(table.names[:30])}. Or give `position`"
        draft.ask("columns", "{ ra = 0, dec = 1, z = 2, weight = 3 }", why)
    if "position" in roles:
        draft.comment("Positions are taken to be in Mpc/h from the observer, unless the files state another unit.")
        if "z" not in roles:
            draft.ask("redshift", "...", "the files do not give the effective one; theory.cosmology needs it")
    elif release:
        if has_one_tracer:
            _ask_for_redshifts(draft, table.files[0].name, release)
        draft.set("Omega_m", release.omega_m, f"for distances, as in {release.name}'s own analyses: check it")
    else:
        draft.comment("z_range = [0.4, 0.6]")
        draft.ask("Omega_m", "...", "of the flat cosmology in which your estimator turns redshifts into distances")


def _ask_for_redshifts(draft: Draft, name: str, release: _Release) -> None:
    tracer = next((bins for start, bins in _DESI_BINS.items() if release is _DESI and name.startswith(start)), None)
    example = str(tracer or ([0.6, 1.0] if release is _EBOSS else [0.4, 0.6]))
    draft.ask("z_range", example, f"{release.name}'s files hold several redshift bins; unset, all are taken as one")


def _describe_normalisation(
    draft: Draft, table: PlainTable, release: _Release | None, spectra: Sequence[MeasuredSpectrum]
) -> None:
    if len(spectra) == 1 or (spectra and not release):
        draft.comment("The normalisation is that of covariance.spectrum.")
    elif release:
        why = f"that of {release.name}'s own spectra: check it against yours"
        draft.set("normalisation", release.normalisation, why)
    else:
        names = '"mesh" for pypower and DESI'
        if "density" in places_in(table):
            names += ', "density" for BOSS\'s data, or "fixed" for mocks'
        draft.ask("normalisation", '"..."', f"that of your spectrum: {names}")


def _describe_weights(draft: Draft, table: PlainTable, release: _Release | None) -> None:
    if release is _PATCHY:
        draft.set("fkp_power", 1e4, "Patchy's files have n, from which this forms the weight 1/(1 + n P)")
    if release in (_BOSS, _EBOSS):
        how = "adds" if release is _BOSS else "multiplies"
        draft.set(
            "weight_rule",
            release.name.lower(),
            f"the file is named like {release.name}'s, which {how} WEIGHT_CP and WEIGHT_NOZ",
        )
    elif all(map(table.find, COLLISIONS)) and not table.find("weight_all_nofkp", "weight"):
        draft.ask("weight_rule", '"..."', '"boss" adds WEIGHT_CP and WEIGHT_NOZ, and "eboss" multiplies them')

"""The configuration that `pcov init` writes for HEALPix maps."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from pcov.config.draft import Draft, one_pattern, seen_from, toml_key
from pcov.errors import InputError
from pcov.formats.sky.healpix_maps import StoredMaps, open_maps
from pcov.inputs.discover import Finder
from pcov.progress import listing, log
from pcov.sources.maps.job import component_texts, is_of_spin_2, second_component_of
from pcov.sources.maps.ordering import RING, likelier_ordering
from pcov.sources.maps.smoothing import usual_edges
from pcov.sources.survey.names import SurveyName

_OF_MASKS = re.compile(r"mask(?!ed)|msk|weight(?!ed)|footprint|hits", re.IGNORECASE)
_OF_NOISE = re.compile(r"noise(?!less)|variance|w2s2", re.IGNORECASE)


def maps_among(paths: Iterable[Path]) -> list[StoredMaps]:
    found = []
    for path in (each for each in paths if each.name.endswith((".fits", ".fit", ".fits.gz", ".npy"))):
        try:
            found.append(open_maps(path))
        except InputError:
            continue
    return found


def are_the_inputs(maps: list[StoredMaps], files: list[Path]) -> bool:
    """A survey's catalogues may have its footprint, or a few maps of its systematics, beside them."""
    has_skies = not all(_OF_MASKS.search(each.path.name) for each in maps)
    is_survey = any(SurveyName.of(path).is_randoms for path in files)
    return bool(maps) and (len(maps) == len(files) or (has_skies and not is_survey and 2 * len(maps) >= len(files)))


def describe_maps(draft: Draft, found: list[StoredMaps], folder: Path) -> None:
    masks = [each for each in found if _OF_MASKS.search(each.path.name)]
    noises = [each for each in found if _OF_NOISE.search(each.path.name) and each not in masks]
    if not (maps := [each for each in found if each not in masks and each not in noises]):
        raise InputError(f"found only masks and noise, in {listing([str(each.path) for each in found])}: give maps too")
    nside = max({each.nside for each in maps}, key=[each.nside for each in maps].count)
    for other in (each for each in maps if each.nside != nside):
        log.warning("left out %s, whose nside is %d and not %d", other.path, other.nside, nside)
    series = _in_series([each for each in maps if each.nside == nside])

    fields: dict[str, tuple[list[StoredMaps], dict[str, tuple[object, str]]]] = {}
    for name, own in series.items():
        of_file = _fields_in(own[0], series)
        for part, keys in of_file.items():
            fields[name if len(of_file) == 1 else f"{name}_" * (len(series) > 1) + part] = own, keys
    share = 1.0
    for name, (own, keys) in fields.items():
        if len(fields) > 1:
            draft.section(f"input.fields.{toml_key(name)}", is_named=True)
        paths = [seen_from(each.path, folder) for each in own]
        pattern = one_pattern(paths, folder, lambda each: Finder(folder).boxes([each]))
        draft.set("paths", pattern, f"{len(own)} skies" if len(own) > 1 else "one sky")
        for key, (value, why) in keys.items():
            draft.set(key, value, why)
        _describe_ordering(draft, "ordering", own[0])
        mask = _describe_mask(draft, own[0].path.name, [each for each in masks if each.nside == nside], folder)
        share = min(share, _sky_fraction(mask, own[0]))
    if noises:
        draft.comment(f'If it is the variance of each pixel, give a map its noise: noise = "{noises[0].path.name}"')

    draft.section("bins")
    draft.set("ell_max", 2 * nside, f"twice the nside. It may be up to {3 * nside - 1}")
    draft.section("covariance")
    usual = usual_edges(2 * nside, share).tolist()
    edges = {"start": usual[0], "stop": usual[-1], "step": usual[1] - usual[0]}
    draft.set("ell_edges", edges, "bands are [lower, upper). Other bands need only `pcov fit`")


def _in_series(maps: list[StoredMaps]) -> dict[str, list[StoredMaps]]:
    """The files of one field, by its name. Skies are told apart by their folders, or by a number in their names."""
    in_folders = len({each.path.parent for each in maps}) > 1
    series: dict[str, list[StoredMaps]] = {}
    for each in maps:
        name = each.path.name.partition(".")[0] if in_folders else _without_last_number(each.path.name)
        series.setdefault(name, []).append(each)
    return {name if len(own) > 1 else own[0].path.name.partition(".")[0]: own for name, own in series.items()}


def _sky_fraction(mask: StoredMaps | None, stored: StoredMaps) -> float:
    values = (mask or stored).read([0])[0]
    squares = np.square(values.clip(0), dtype=float) if mask else np.abs(values) < 1e30
    return float(np.nan_to_num(np.mean(squares) ** 2 / max(np.mean(squares * squares), 1e-300))) or 1.0


def _without_last_number(name: str) -> str:
    """Unless that is of a component."""
    stem = name.removesuffix(".gz").rpartition(".")[0]
    return re.sub(r"(?<![0-9])(?<!gamma)(?<![^a-z][eg])(?<!^[eg])[_-]?[0-9]+(?=[^0-9]*$)", "", stem) or "map"


def _fields_in(stored: StoredMaps, series: dict[str, list[StoredMaps]]) -> dict[str, dict[str, tuple[object, str]]]:
    """The keys of each field that a file holds. One that is only another's second component has none."""
    columns, names = list(stored.columns), [own[0].path.name for own in series.values()]
    why = "the two components of a field of spin 2"
    if len(columns) == 1:
        if stored.path.name in map(second_component_of, names):
            return {}
        has_second = second_component_of(stored.path.name) in names
        return {"": {"second_file": (component_texts(stored.path.name), why)} if has_second else {}}
    fields: dict[str, dict[str, tuple[object, str]]] = {}
    with_spin = columns[-2:] if len(columns) <= 3 and is_of_spin_2(stored) else []
    for name in columns[: len(columns) - len(with_spin)]:
        fields[name.lower()] = {"columns": (name, "one of the file's maps")}
    return fields | ({"spin2": {"columns": (with_spin, why)}} if with_spin else {})


def _describe_ordering(draft: Draft, key: str, stored: StoredMaps, is_mask: bool = False) -> None:
    found = likelier_ordering(stored.read([0])[0], stored.nside, stored.ordering or RING, is_mask)
    if stored.ordering is None:
        why = (
            "the file does not say, but its neighbouring pixels do"
            if found != RING
            else "the file does not say. Check it"
        )
        draft.set(key, found, why)
    elif found != stored.ordering:
        draft.set(key, found, f"the header says {stored.ordering}, but the neighbouring pixels show otherwise")


def _describe_mask(draft: Draft, name: str, masks: list[StoredMaps], folder: Path) -> StoredMaps | None:
    """Of several, the one that shares most of its name with the map."""
    if not masks:
        draft.set("mask", "none", "no mask was found, so this is every pixel that is not UNSEEN. Else give its path")
        return None
    words = set(re.findall(r"[a-z0-9]+", name.lower()))
    shared = np.array([len(words & set(re.findall(r"[a-z0-9]+", each.path.name.lower()))) for each in masks])
    if (shared == shared.max()).sum() > 1:
        options = listing([str(seen_from(each.path, folder)) for each in masks])
        draft.ask("mask", '"mask.fits"', f"one of {options}")
        draft.lines.append('mask = ""')
        return None
    mask = masks[int(shared.argmax())]
    draft.set("mask", str(seen_from(mask.path, folder)), "by its name")
    _describe_ordering(draft, "mask_ordering", mask, is_mask=True)
    return mask

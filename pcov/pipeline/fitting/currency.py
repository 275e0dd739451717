"""Whether covariance.h5 is still what a new fit would give."""

import contextlib
import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pcov.config import Config, ConfigFile
from pcov.core.covariance import Covariance, Diagnostic
from pcov.errors import PcovError
from pcov.pipeline.box_set import box_set, ledger_of
from pcov.pipeline.fitting.reuse import mask_digest, randoms_digest
from pcov.pipeline.fitting.superseded import JUDGED_BY_EFFECT, superseded
from pcov.pipeline.status import Status, measurement_of, statuses
from pcov.progress import listing, log
from pcov.redshift import same_redshift
from pcov.sources.box.measurement import Measurement
from pcov.statistics.box_power.fit_plan import as_fitted
from pcov.statistics.box_power.fitting.likelihood import soft_linear_power
from pcov.statistics.power.own_spectrum.wanted import digest_of
from pcov.store import covariance_file as stored_covariance
from pcov.store.exports import OUTDATED
from pcov.window.mask import Mask

_FILE_KEYS = (
    "theory.linear_power",
    "theory.fiducial_power",
    "covariance.window",
    "covariance.randoms",
    "covariance.spectrum",
)


def settings_to_keep(config: ConfigFile, measurements: Sequence[Measurement] = ()) -> dict[str, Any]:
    """The keys, and under `provenance` where the configuration is and what its tables and mask held."""
    digests = {key: _digest(config, key) for key in _FILE_KEYS}
    provenance: dict[str, Any] = {"configuration": ledger_of(config).relative(config.path), "digests": digests}
    if measurements and measurements[0].tracers:
        provenance["flow"] = _flow(measurements)
    return config.recorded() | {"provenance": provenance}


def _flow(measurements: Iterable[Measurement]) -> float:
    """One number that changes with the boxes' momenta, of which a result keeps no other trace."""
    moving = ((box.tracers.momentum, box.modes.delta) for box in measurements if box.tracers)
    return float(sum(np.vdot(momentum, delta).real for momentum, delta in moving if momentum is not None))


def stored_result(config: Config) -> Covariance:
    """covariance.h5, with a warning if anything that went into it has changed since."""
    covariance = stored_covariance.load(ledger_of(config).covariance)
    return marked_outdated(
        covariance,
        ["its inputs became boxes of one field"]
        if covariance.caps or covariance.pairs
        else _changes(config, covariance),
    )


def loaded_alone(path: Path) -> Covariance:
    """A covariance.h5 without its configuration, with a warning if its own settings would now give another result."""
    covariance = stored_covariance.load(path)
    return marked_outdated(covariance, superseded(covariance, covariance.settings))


def marked_outdated(covariance: Covariance, changes: Iterable[str]) -> Covariance:
    if not (changed := list(dict.fromkeys(changes))):
        return covariance
    verdict = f"This result is outdated, as it was fitted before {listing(changed)}: run `pcov run` again."
    return dataclasses.replace(covariance, diagnostics=(*covariance.diagnostics, Diagnostic(OUTDATED, False, verdict)))


def changed_settings(config: ConfigFile, covariance: Covariance, sections: Sequence[str]) -> Iterator[str]:
    """The keys of these sections that differ from the result's. One that names a file goes by what the file holds."""
    wanted, kept = config.recorded(), covariance.settings
    for key, value in ((f"{name}.{key}", value) for name in sections for key, value in kept.get(name, {}).items()):
        if key in JUDGED_BY_EFFECT:
            continue
        section, _, own = key.partition(".")
        digest = None
        with contextlib.suppress(PcovError):
            digest = _digest(config, key) if key in _FILE_KEYS else None
        if digest != kept["provenance"]["digests"].get(key) if digest else wanted[section].get(own, value) != value:
            yield f"{key} changed"


def _changes(config: Config, covariance: Covariance) -> Iterator[str]:
    keys = _changed_keys(config, covariance)
    for key in _FILE_KEYS:
        try:
            same = _same_content(config, covariance, key)
        except PcovError as error:
            if key not in keys:
                log.warning("%s could not be compared with the one that was fitted: %s", key, error)
            continue
        if same is not None:
            keys = [other for other in keys if other != key] + [key] * (not same)

    yield from superseded(covariance, config.recorded())
    found = _statuses(config, keys)
    if found is not None:
        yield from _changed_boxes(config, covariance, found)
        # The measurements are better evidence than the keys, many of which may only restate them.
        settled = ("input.", "bins.") if _all_done(covariance, found) else ("input.paths", "input.exclude")
        keys = [key for key in keys if not key.startswith(settled)]
    yield from (f"{key} changed" for key in keys)


def _changed_keys(config: Config, covariance: Covariance) -> list[str]:
    wanted, settings = config.recorded(), covariance.settings
    in_effect: dict[str, Any] = {"fit.legs": covariance.legs, "covariance.volume": covariance.volume}
    if wanted["covariance"]["mean_density"] is None:
        local = covariance.setup.tracers or config.covariance.randoms
        wanted["covariance"]["mean_density"] = "local" if local else "global"
    if covariance.local_mean is not None:
        in_effect["covariance.mean_density"] = "local" if covariance.local_mean else "global"
    # Only keys that both know: `superseded` judges what a later release does differently.
    return [
        f"{section}.{key}"
        for section in ("input", "bins", "theory", "fit", "covariance")
        for key, value in settings.get(section, {}).items()
        if f"{section}.{key}" not in JUDGED_BY_EFFECT
        and wanted[section].get(key, value) not in (value, in_effect.get(f"{section}.{key}", value))
    ]


def _statuses(config: Config, changed_keys: list[str]) -> list[Status] | None:
    """None if they cannot be had, as when the result was copied without its measurements."""
    names = None
    try:
        names = box_set(config)
        return statuses(config, names)
    except PcovError as error:
        measured_here = any(ledger_of(config).measurements.glob("*.h5"))
        if names is None and (measured_here or {"input.paths", "input.exclude"} & set(changed_keys)):
            raise
        log.warning("the boxes could not be compared with those that were fitted: %s", error)
        return None


def _all_done(covariance: Covariance, found: list[Status]) -> bool:
    return {status.name for status in found if status.state == "done"} >= set(covariance.boxes)


def _changed_boxes(config: Config, covariance: Covariance, found: list[Status]) -> Iterator[str]:
    fitted = dict(zip(covariance.boxes, covariance.observed.box_power, strict=True))
    # A result that went without some boxes says so already.
    incomplete = any(check.name == "complete" and not check.passed for check in covariance.diagnostics)
    added = [box.name for box in found if box.name not in fitted and (box.state == "done" or not incomplete)]
    names = {box.name for box in found}
    for boxes, verb in ((added, "joined"), ([name for name in fitted if name not in names], "left")):
        if boxes:
            yield f"{len(boxes)} box(es) {verb} the set ({listing(boxes, 2)})"
    altered = []
    for box in (box for box in found if box.name in fitted and box.state != "missing"):
        if box.setup is None or not _is_as_fitted(config, covariance, box, fitted[box.name]):
            altered.append(box)
        elif not same_redshift(covariance.setup.redshift, box.setup.redshift):
            yield "input.redshift changed"
    if altered:
        yield f"{len(altered)} box(es) changed ({altered[0].name}: {altered[0].reason or 'it was measured again'})"
    elif _all_done(covariance, found) and _have_more_soft_bins(config, covariance, found):
        yield "the boxes were measured again with more soft modes"
    elif (flow := covariance.settings.get("provenance", {}).get("flow")) is not None and _all_done(covariance, found):
        now = _flow(measurement_of(config, box) for box in found if box.name in fitted)
        if not math.isclose(now, flow, rel_tol=1e-4):
            yield "the boxes were measured again with other velocities"


def _have_more_soft_bins(config: Config, covariance: Covariance, found: list[Status]) -> bool:
    fewest = min((box.setup for box in found if box.setup), key=lambda setup: len(setup.bins.soft))
    now = as_fitted(fewest, len(covariance.boxes), config.fit, covariance.legs)
    return config.fit.q_max is None and len(now.bins.soft) > len(covariance.setup.bins.soft)


def _is_as_fitted(config: Config, covariance: Covariance, box: Status, power: np.ndarray) -> bool:
    now = measurement_of(config, box)
    alike = all(getattr(now.setup, key) == getattr(covariance.setup, key) for key in ("ells", "line_of_sight"))
    alike &= covariance.setup.bins.shared_with(now.setup.bins) == covariance.setup.bins
    # Another layout of ranks repeats a measurement to this precision. A multipole may pass through zero.
    floor = 0 if now.setup.is_plain_matter else 1e-5 * np.abs(power).max()
    return alike and np.allclose(now.power, power, rtol=1e-5, atol=floor)


def _digest(config: ConfigFile, key: str) -> str | None:
    """Of the values in the file that a key names, so that it may be moved or saved anew."""
    if key == "covariance.window":
        window = config.covariance.survey(config.root).geometry
        return mask_digest(window) if isinstance(window, Mask) else None
    if key == "covariance.randoms":
        return randoms_digest(config, config.root) if config.covariance.randoms else None
    if key == "covariance.spectrum":
        spectrum = config.covariance.own_spectrum(config.root)
        return digest_of(spectrum) if spectrum else None
    table = getattr(config.theory, key.removeprefix("theory."))
    return table and table.read(config.root).digest()


def _same_content(config: Config, covariance: Covariance, key: str) -> bool | None:
    """None where the key names no file, or the result holds nothing to compare it with."""
    if (digest := _digest(config, key)) is None:
        return None
    if provenance := covariance.settings.get("provenance"):
        return bool(provenance["digests"].get(key) == digest)
    if key in ("covariance.randoms", "covariance.spectrum"):
        return False
    # Without digests, a result still holds numbers that came from its table and its mask.
    if key == "theory.fiducial_power" or (linear := config.linear_power(covariance.setup.redshift)) is None:
        return None
    if key == "theory.linear_power":
        fitted = covariance.observed.linear
        return fitted is not None and np.allclose(soft_linear_power(linear, covariance.setup), fitted, 1e-6, 0)
    window = config.covariance.survey(config.root).window(covariance.setup)
    assert window.long_modes is not None
    now = window.volume, window.long_modes.covariance(linear)[0, 0]
    return np.allclose(now, (covariance.volume, covariance.window_variance), rtol=1e-4, atol=0)

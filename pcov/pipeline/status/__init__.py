"""Whether each box's stored measurement can still be used."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

from pcov.binning import Bins
from pcov.config import Config
from pcov.errors import InputError, SettingsError
from pcov.inputs.discover import is_recognised
from pcov.pipeline.box_set import box_set, ledger_of
from pcov.sources.box.as_read import KeysAsRead, header_was_misread, points_change, window_was_misread
from pcov.sources.box.measurement import Measurement, Setup
from pcov.store.ledger import Ledger, fingerprint
from pcov.store.measurement_file import load_box, read_origin

CHOICE_OF_BOXES = ("paths", "exclude", "allow_paired_fixed")


@dataclass(frozen=True)
class Status:
    name: str
    state: Literal["done", "missing", "stale", "failed"]
    reason: str = ""
    setup: Setup | None = None  # of a box that is done, with the redshift that it has now, and the bins that are wanted
    two_leg_only: bool = False  # it was stored in format version 1


def measuring_settings(config: Config) -> dict[str, Any]:
    """What a measurement depends on, apart from its file and its bins. Unset keys are left out, so that a key
    added by a later release outdates nothing."""
    settings = {f"input.{key}": value for key, value in asdict(config.input).items() if key not in CHOICE_OF_BOXES}
    fiducial = config.fiducial_power()
    settings["theory.fiducial_power"] = fiducial and fiducial.digest()
    return {key: value for key, value in settings.items() if value is not None and value is not False}


def overview(config: Config) -> list[Status]:
    return statuses(config, box_set(config))


def statuses(config: Config, names: list[str]) -> list[Status]:
    settings, ledger = measuring_settings(config), ledger_of(config)
    found = (
        _stored_status(config, settings, name) if ledger.measurement(name).exists() else Status(name, "missing")
        for name in names
    )
    return with_failures(ledger, found)


def with_failures(ledger: Ledger, found: Iterable[Status]) -> list[Status]:
    failures = ((status, None if status.state == "done" else ledger.failure(status.name)) for status in found)
    return [Status(status.name, "failed", failure) if failure else status for status, failure in failures]


def measurement_of(config: Config, done: Status) -> Measurement:
    stored = load_box(ledger_of(config).measurement(done.name))
    setup = done.setup or stored.setup
    return replace(stored.with_bins(setup.bins), setup=setup)


def _stored_status(config: Config, settings: dict[str, Any], name: str) -> Status:
    try:
        setup, origin = read_origin(ledger_of(config).measurement(name))
    except InputError as error:
        return Status(name, "stale", str(error))
    return judged(config, settings, name, setup, origin, setup.nmesh)


def judged(
    config: Config, settings: dict[str, Any], name: str, setup: Setup, origin: dict[str, Any], coarsest: int
) -> Status:
    """The default bins are those of the `coarsest` mesh of the box."""
    before = origin["settings"]
    if differing := sorted(key for key in settings | before if settings.get(key) != before.get(key)):
        reading = KeysAsRead.of(config, name, setup, origin)
        for key in differing:
            if not reading.stands_with(key.removeprefix("input."), before.get(key), settings.get(key)):
                return Status(name, "stale", f"{key} changed")
        if "input.redshift" in differing:
            setup = replace(setup, redshift=settings.get("input.redshift", reading.implied.get("redshift")))
    try:
        wanted = Bins.for_mesh(setup.box_size, coarsest, config.bins.soft, config.bins.hard, boxes=1)
    except SettingsError:
        wanted = None
    if (bins := wanted and wanted.shared_with(setup.bins)) is None:
        return Status(name, "stale", "the bins changed")
    setup = replace(setup, bins=bins)
    if setup.ells != config.ells:
        return Status(name, "stale", "bins.ells changed")
    files = [config.located(file) for file in origin["files"]]
    present = [file.is_file() for file in files]
    # Simulations that were deleted once measured leave their measurements good.
    on_disk = any(present) or is_recognised(config.located(name))
    if on_disk and not (all(present) and fingerprint(files) == origin["fingerprint"]):
        in_part = any(present) and not all(present)
        return Status(name, "stale", "its input changed" + ": only some of its files are left" * in_part)
    if change := points_change(config, name, setup, origin, on_disk):
        return Status(name, "stale", change)
    if on_disk and window_was_misread(config, name, setup, origin):
        return Status(name, "stale", "pcov 0.1.0 removed a window that the file says is not there")
    if on_disk and header_was_misread(config, name, setup, origin):
        return Status(name, "stale", "an earlier release passed over the expansion rate or the h in its header")
    return Status(name, "done", setup=setup, two_leg_only=origin.get("two_leg_only", False))

"""Whether each box's stored measurement can still be used."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

from pcov.binning import Bins
from pcov.config import Config
from pcov.errors import InputError, PcovError, SettingsError
from pcov.inputs.discover import find_boxes
from pcov.inputs.formats import is_recognised
from pcov.spectra.measurement import Setup
from pcov.store.ledger import Ledger, fingerprint
from pcov.store.measurement import read_origin

_CHOICE_OF_BOXES = ("paths", "allow_paired_fixed")


@dataclass(frozen=True)
class Status:
    name: str
    state: Literal["done", "missing", "stale", "failed"]
    reason: str = ""
    setup: Setup | None = None  # of a box that is done


def ledger_of(config: Config) -> Ledger:
    return Ledger(config.located(config.output))


def measuring_settings(config: Config) -> dict[str, Any]:
    """What a measurement depends on, apart from its file and its bins. Unset keys are left out, so that a key
    added by a later release outdates nothing."""
    settings = {f"input.{key}": value for key, value in asdict(config.input).items() if key not in _CHOICE_OF_BOXES}
    fiducial = config.fiducial_power()
    settings["theory.fiducial_power"] = fiducial and fiducial.digest()
    return {key: value for key, value in settings.items() if value is not None and value is not False}


def boxes_on_disk(config: Config) -> list[str] | None:
    """None where the simulations cannot be listed, as when they were deleted once measured."""
    try:
        return find_boxes(config.input.paths, config.root)
    except PcovError:
        return None


def overview(config: Config) -> list[Status]:
    """Every box that is configured, whether it is on disk or only in the manifest."""
    patterns, listed = ledger_of(config).read_manifest() or ([], [])
    on_disk = boxes_on_disk(config) if listed else find_boxes(config.input.paths, config.root)
    if on_disk and patterns != config.input.paths:
        listed = []
    return statuses(config, list(dict.fromkeys(listed + (on_disk or []))))


def statuses(config: Config, names: list[str]) -> list[Status]:
    settings, ledger = measuring_settings(config), ledger_of(config)
    found = []
    for name in names:
        status = (
            _stored_status(config, settings, name) if ledger.measurement(name).exists() else Status(name, "missing")
        )
        failure = None if status.state == "done" else ledger.failure(name)
        found.append(Status(name, "failed", failure) if failure else status)
    return found


def _stored_status(config: Config, settings: dict[str, Any], name: str) -> Status:
    try:
        setup, origin = read_origin(ledger_of(config).measurement(name))
    except InputError as error:
        return Status(name, "stale", str(error))
    for key in sorted(settings.keys() | origin["settings"].keys()):
        if settings.get(key) != origin["settings"].get(key):
            return Status(name, "stale", f"{key} changed")
    try:
        same_bins = setup.bins == Bins.for_mesh(setup.box_size, setup.nmesh, config.bins.soft, config.bins.hard)
    except SettingsError:
        same_bins = False
    if not same_bins:
        return Status(name, "stale", "the bins changed")
    files = [config.located(file) for file in origin["files"]]
    present = [file.is_file() for file in files]
    # Simulations that were deleted once measured leave their measurements good.
    on_disk = any(present) or is_recognised(config.located(name))
    if on_disk and not (all(present) and fingerprint(files) == origin["fingerprint"]):
        return Status(name, "stale", "its input changed")
    return Status(name, "done", setup=setup)

"""Putting into words an exception that pcov did not raise itself."""

import errno
import sys
import traceback

from pcov.errors import PcovError, RunError, SettingsError, printable

_REMEDIES = {
    errno.ENOSPC: "make room, then run the same command again",
    errno.EDQUOT: "make room, then run the same command again",
    errno.EMFILE: "raise the limit with `ulimit -n`",
    errno.ELOOP: "mend the link",
    errno.ENAMETOOLONG: "use a shorter name",
    errno.ENOMEM: "run fewer processes, or ask for more memory",
}


def explained(error: BaseException) -> PcovError | RunError | None:
    """The error as one message for the user, or None if it is a fault of pcov's own."""
    if isinstance(error, PcovError | RunError):
        return error
    if isinstance(error, ImportError):
        return _package_error(error)
    if isinstance(error, OSError):
        remedy, cause = _REMEDIES.get(error.errno or 0), error.strerror or error
        if error.filename is None:
            return PcovError(f"the system refused an operation ({cause}): {remedy or 'check the disks, and try again'}")
        return PcovError(f"{error.filename} cannot be used ({cause}): {remedy or 'check the path and its permissions'}")
    return None


def _package_error(error: ImportError) -> SettingsError | None:
    """A SettingsError, since no box is to blame."""
    missing = (error.name or "") if isinstance(error, ModuleNotFoundError) else ""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
    packages = [name.partition(".")[0] for name in (*modules, error.name or "")]
    if "pcov" in packages[:-1]:
        packages = packages[max(i for i, name in enumerate(packages[:-1]) if name == "pcov") + 1 :]
    # The first is the one that pcov asked for, and pip brings whatever that one lacks.
    wanted = next((name for name in packages if name not in {"", "pcov", "__main__", *sys.stdlib_module_names}), None)
    if wanted is None:
        return None
    name = wanted.replace("_", "-")
    if missing.partition(".")[0] == wanted and sys.modules.get(wanted) is None:
        return SettingsError(f"this needs the package {name}, which is not installed: run `pip install {name}`")
    reason = " ".join(str(error).split())
    option = "" if missing and missing.partition(".")[0] != wanted else "--force-reinstall "
    return SettingsError(f"the package {name} does not load ({reason}): run `pip install {option}{name}`")


def trace_of(error: BaseException) -> str:
    """The traceback, with each exception's message on one printable line."""
    lines = []
    for part in traceback.format_exception(error):
        lines += part.splitlines() if part.startswith("  File") else [part.strip("\n")]
    return "\n".join(map(printable, lines))

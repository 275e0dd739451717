"""The commands and their options."""

import argparse
import contextlib
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from pcov.errors import printable
from pcov.parallel.launcher import is_first_rank, launched
from pcov.parallel.machine import usable_cores
from pcov.version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(printable(message))  # it may quote a file's name


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    if is_first_rank():
        return _parser().parse_args(argv)
    # Every rank meets the same mistake, and one message is enough. The others leave quietly, since a
    # launcher that saw them fail could kill the first rank before it has spoken.
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        try:
            return _parser().parse_args(argv)
        except SystemExit:
            raise SystemExit(0) from None


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"give a whole number from 1 up, not {text!r}")
    return int(text)


def _mocks(text: str) -> float:
    return float(text) if text == "inf" else _count(text)


def _seed(text: str) -> int:
    return 0 if text == "0" else _count(text)


def _limit(text: str) -> float | list[float] | dict[int | str, float]:
    entries = [entry.split("=") for entry in text.split(",")]
    try:
        if "=" in text:
            return {ell if ell == "bispectrum" else int(ell): float(limit) for ell, limit in entries}
        return [float(limit) for (limit,) in entries] if len(entries) > 1 else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a number, 0.15,0.15,0.1 or 0=0.15,4=0.1, not {text!r}") from None


def _shard(text: str) -> tuple[int, int]:
    index, _, count = text.partition("/")
    if not (index.isdecimal() and count.isdecimal() and int(index) < int(count)):
        raise argparse.ArgumentTypeError(f"give I/N with I from 0 to N-1, such as 0/4, not {text!r}")
    return int(index), int(count)


def _command(commands: Any, name: str, summary: str, config: bool = True) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    parser.add_argument("-v", "--verbose", action="store_true", help="also show each step and each check that passes")
    if config:
        parser.add_argument("config", type=Path, metavar="CONFIG", help="the TOML configuration")
    return parser


def _add_workers(parser: argparse.ArgumentParser, every_core: bool = False) -> None:
    parser.set_defaults(parallel=True)
    parser.add_argument(
        "--workers",
        type=_count,
        default=min(usable_cores(), 8) if every_core and not launched() else 1,
        metavar="W",
        help="local processes to use when there is no MPI launcher (default: %(default)s)",
    )


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="pcov",
        description="The covariance of a power spectrum, a correlation function or a bispectrum, from about 25 boxes "
        "or one survey (arXiv:2604.18581).",
        epilog="Every command also runs under mpiexec. Start with: pcov demo. For any term, see docs/glossary.md.",
    )
    parser.add_argument("--version", action="version", version=f"pcov {__version__}")
    parser.set_defaults(parallel=False, workers=1, ranks_per_mesh=None, allow_incomplete=False)
    parser.set_defaults(shard=(0, 1), upgrade=False)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    demo = _command(commands, "demo", "simulate small boxes and run on them", config=False)
    demo.add_argument("folder", nargs="?", type=Path, default=Path("pcov-demo"), metavar="DIR")
    kind = demo.add_mutually_exclusive_group()
    kind.add_argument("--galaxies", action="store_true", help="galaxies in redshift space, in place of matter")
    kind.add_argument("--survey", action="store_true", help="one survey on the sky, measured on its own galaxies")
    _add_workers(demo, every_core=True)

    init = _command(commands, "init", "look at your files and write a configuration that fits them", config=False)
    init.add_argument(
        "paths", nargs="+", metavar="PATH", help="meshes, snapshots, catalogues, surveys, maps, globs, or folders"
    )
    init.add_argument(
        "-o", "--output", type=Path, default=Path("pcov.toml"), help="where to write (default: pcov.toml)"
    )
    init.add_argument("--force", action="store_true", help="replace that file if it exists")

    run = _command(commands, "run", "measure, fit and report")
    measure = _command(commands, "measure", "measure the boxes, surveys or skies that are not yet measured")
    fit = _command(commands, "fit", "turn the stored measurements into covariance.h5")
    for command in (run, measure, fit):
        _add_workers(command)
    for command in (run, measure):
        command.add_argument(
            "--ranks-per-mesh", type=_count, metavar="R", help="MPI ranks that share a mesh (default: by memory)"
        )
        command.add_argument(
            "--upgrade", action="store_true", help="also measure again those that hold less than they would now"
        )
    measure.add_argument("--shard", type=_shard, default=(0, 1), metavar="I/N", help="take every Nth box, from the Ith")
    fit.add_argument("--allow-incomplete", action="store_true", help="go on without the boxes that are not measured")
    _command(commands, "status", "show which boxes are done, missing, stale or failed")
    _command(commands, "report", "write report.html from covariance.h5")

    export = _command(
        commands, "export", "write the covariance, or a whole likelihood, for other programs", config=False
    )
    export.add_argument("source", type=Path, metavar="SOURCE", help="a configuration, or a covariance.h5")
    export.add_argument("-o", "--output", type=Path, metavar="FILE", help="default: beside covariance.h5")
    export.add_argument(
        "--format",
        choices=["text", "npz", "sacc", "lsstypes", "rascalc", "likelihood"],
        help="default: by FILE's suffix, else text. A likelihood has the data and the window too, "
        "as lsstypes (.h5), SACC (.fits) or .npz. rascalc is RascalC's text, for xi",
    )
    export.add_argument("--tracer", metavar="NAME", help="for lsstypes: write DESI's labels, with this tracer")
    _add_cuts(export)
    _add_compare(_command(commands, "compare", "set a result against another covariance", config=False))
    _add_mock(_command(commands, "mock", "make seeded boxes, surveys or maps in Quijote's cosmology", config=False))
    _add_validate(
        _command(commands, "validate", "repeat the paper's comparisons, on mocks or your boxes", config=False)
    )
    return parser


def _add_cuts(parser: argparse.ArgumentParser) -> None:
    for flag, end in (("--k-min", "from"), ("--k-max", "up to")):
        meaning = f"keep the bins {end} this k, in h/Mpc; or one for each multipole, as 0.15,0.15,0.1 or 4=0.1"
        parser.add_argument(flag, type=_limit, metavar="K", help=meaning)
    for flag, end in (("--s-min", "from"), ("--s-max", "up to")):
        parser.add_argument(flag, type=_limit, metavar="S", help=f"the same for xi: the bins {end} this s, in Mpc/h")
    for flag, end in (("--ell-min", "from"), ("--ell-max", "up to")):
        parser.add_argument(flag, type=float, metavar="L", help=f"the same for maps: the bands {end} this multipole")
    parser.add_argument("--statistic", metavar="NAME", help="keep the rows of this statistic")
    parser.add_argument(
        "--triangles",
        type=Path,
        metavar="FILE",
        help="keep these triangles, in this order: a table whose first three columns are their sides, in k_f",
    )
    parser.add_argument("--ells", type=int, nargs="+", metavar="L", help="keep these multipoles (default: all)")
    parser.add_argument(
        "--pair",
        dest="pairs",
        action="append",
        nargs=2,
        metavar="FIELD",
        help="keep this pair of fields; repeat it for more",
    )


def _add_compare(compare: argparse.ArgumentParser) -> None:
    compare.add_argument("first", type=Path, metavar="A", help="a configuration, or a covariance.h5")
    compare.add_argument(
        "second",
        type=Path,
        metavar="B",
        help="the same; or text, .npy, .npz, SACC, lsstypes, RascalC's text or a .dataset",
    )
    compare.add_argument(
        "-o", "--output", type=Path, default=Path("pcov-comparison"), metavar="DIR", help="default: pcov-comparison"
    )
    _add_cuts(compare)
    other = compare.add_argument_group("what B's file does not say")
    other.add_argument("--samples", type=_mocks, metavar="N", help="the number of mocks that it is from; inf for none")
    other.add_argument(
        "--rows",
        type=Path,
        action="append",
        metavar="FILE",
        help="a table of k or s or their edges, and any ell and mean; repeat it for each of several spectra, or for "
        "each multipole of xi",
    )
    for flag, meaning in (("--k-edges", "its bins"), ("--s-edges", "its bins, if it is of xi")):
        other.add_argument(flag, type=float, nargs=3, metavar=("START", "STOP", "STEP"), help=meaning)
    other.add_argument("--multipoles", type=int, nargs="+", metavar="L", help="those that it holds, in its order")
    other.add_argument("--wedges", type=_count, metavar="N", help="it holds N equal wedges of xi, from mu = 0 up")
    other.add_argument("--h", type=float, help="its lengths are in Mpc, for this h (default: in Mpc/h)")
    other.add_argument("--take", metavar="RANGES", help="only these of its rows, counted from 0, such as 0:30,60:90")
    other.add_argument("--observable", metavar="NAME", help="only this spectrum, or several with commas")


def _add_mock(mock: argparse.ArgumentParser) -> None:
    mock.add_argument("kind", choices=["gaussian", "nbody", "separate-universe", "galaxies", "survey", "maps"])
    mock.add_argument("folder", type=Path, metavar="DIR")
    options = [
        ("--count", _count, 25, "N", "boxes, surveys, skies, or pairs of separate universes"),
        ("--box-size", float, None, "L", "in Mpc/h (default: 500; a survey is cut from one of 1100)"),
        ("--nmesh", _count, None, "N", "cells a side of the meshes, or to paint galaxies on (default: 128)"),
        ("--particles", _count, None, "N", "a side (default: as --nmesh; for galaxies, half)"),
        ("--force-mesh", _count, None, "N", "a multiple of --particles (default: equal to it; for galaxies, twice)"),
        ("--steps", _count, None, "N", "of the gravity solver (default: 10)"),
        ("--redshift", float, None, "Z", "of the output (default: 0)"),
        ("--density", float, None, "N", "of galaxies, in (h/Mpc)^3; a survey's mean (default: 1e-4 to 3e-4)"),
        ("--nside", _count, None, "N", "of the maps (default: 128)"),
        ("--seed", _seed, 0, "S", "box i takes the seed (S, i)"),
    ]
    for flag, kind, default, metavar, meaning in options:
        meaning += "" if default is None else " (default: %(default)s)"
        mock.add_argument(flag, type=kind, default=default, metavar=metavar, help=meaning)  # type: ignore[arg-type]
    mock.add_argument(
        "--samples",
        choices=["tracers", "redshifts", "reconstruction"],
        help="give each survey two: tracers in unlike footprints, bins of redshift that overlap, or one sample before "
        "and after reconstruction",
    )
    _add_workers(mock, every_core=True)


def _add_validate(validate: argparse.ArgumentParser) -> None:
    validate.add_argument("config", nargs="?", type=Path, metavar="CONFIG", help="your boxes (default: make mocks)")
    validate.add_argument("--size", choices=["quick", "full"], default="quick", help="of the mocks (default: quick)")
    validate.add_argument("--spectra", metavar="GLOB", help="P(k) files or measurements, for the sample covariance")
    validate.add_argument(
        "--separate-universes", nargs=2, metavar=("PLUS", "MINUS"), help="two such globs, for delta_b = +-0.035"
    )
    validate.add_argument(
        "-o", "--output", type=Path, default=Path("pcov-validation"), metavar="DIR", help="default: pcov-validation"
    )
    _add_workers(validate, every_core=True)

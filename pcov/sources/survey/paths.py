"""Which cap a survey belongs to, and which randoms it takes."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pcov.config import ConfigFile
from pcov.errors import InputError
from pcov.formats.contents import StoredCatalogue
from pcov.inputs.discover import matches
from pcov.inputs.parts import open_source
from pcov.inputs.plain_table import PlainTable
from pcov.sources.named_fields import keys_of_fields
from pcov.sources.survey.keys import OWN_FOLDER, SurveyConfig
from pcov.window.normalisation import BY_COLUMN, UNCHOSEN
from pcov.window.reading.keys import patterns_in
from pcov.window.reading.survey_files import SurveyFiles

CAP = re.compile(r"(?<![A-Za-z])(?:[NS]GC|[ns]gc|North|South|north|south)(?![A-Za-z])")


_DESI_REGION = re.compile(r"_([NS])_(?:[0-9]+_)?clustering\.")  # its early release has these in place of caps


RANDOMS_KEYS = ("randoms", "shifted_randoms")


def cap_of(path: Path | str) -> str:
    """NGC or SGC, by the last part of the path that names one; or DESI's N or S; else nothing."""
    if region := _DESI_REGION.search(Path(path).name):
        return region[1]
    named = CAP.findall(str(path))
    return f"{named[-1][0].upper()}GC" if named else ""


def _of_cap(cap: str, paths: list[str]) -> tuple[str, ...]:
    if not (own := [path for path in paths if cap and cap_of(path) == cap]):
        return tuple(paths)
    # DESI also keeps both caps together, under the same name less the cap's.
    of_both = {path.replace(f"_{cap}_", "_") for path in own}
    return tuple(path for path in paths if path in own or not (cap_of(path) or path in of_both))


@dataclass(frozen=True)
class SurveyPaths:
    """As the configuration spells them, from its own folder."""

    name: str
    randoms: tuple[str, ...]
    shifted_randoms: tuple[str, ...]
    cap: str

    @classmethod
    def of(cls, config: SurveyConfig, name: str) -> "SurveyPaths":
        """Where the randoms' names tell the caps apart, a survey takes only those of its own."""
        cap, folder, found = cap_of(name), glob.escape(str(Path(name).parent)), []
        for key in RANDOMS_KEYS:
            patterns = (each.replace(OWN_FOLDER, folder) for each in config.input.patterns(key))
            paths = list(dict.fromkeys(str(path) for each in patterns for path in matches(each, config.root)))
            found.append(_of_cap(cap, paths))
        return cls(name, found[0], found[1], cap)

    def require_randoms(self, config: SurveyConfig) -> None:
        for key in RANDOMS_KEYS:
            if (patterns := config.input.patterns(key)) and not getattr(self, key):
                raise InputError(
                    f"no file matches {patterns[0]!r} for {self.name}, looking from {config.root.resolve()}: check "
                    f"input.{key}"
                )

    def require_columns(self, config: SurveyConfig) -> None:
        """From the headers alone."""
        self.require_randoms(config)
        self.files(config).require_columns(needs_density=(config.input.normalisation or UNCHOSEN) in BY_COLUMN)
        if self.shifted_randoms:
            self.files(config, "shifted_randoms").require_columns(needs_density=False)

    def files(self, config: SurveyConfig, key: str = "randoms") -> SurveyFiles:
        """With those randoms. Only the headers are read."""
        tables = (_table(config, each) for each in getattr(self, key))
        randoms = {os.path.realpath(table.files[0]): table for table in tables}  # any part of one opens them all
        galaxies = _table(config, self.name)
        return SurveyFiles(config.input, config.theory.cosmology, [list(randoms.values())], [galaxies], "input")


def _table(config: SurveyConfig, name: str) -> PlainTable:
    source = open_source(config.located(name), config.input.dataset)
    if not isinstance(source, StoredCatalogue) or source.header.box_size:
        raise InputError(
            f"{source.path} is a periodic box, but input.randoms makes each input a survey. A mixture of boxes and "
            "surveys cannot be fitted: give each kind its own configuration"
        )
    return PlainTable(source)


def files_beside(keys: dict[str, Any], root: Path, names: Sequence[str]) -> Iterator[tuple[Path, str]]:
    """Those of any cap that are read with these jobs, and what each is. `keys` are [input]'s, as a result has them."""
    samples = {field: own for field, own in keys_of_fields(keys).items() if own.get("randoms")}
    for field, own in samples.items():
        galaxies = [str(path) for pattern in patterns_in(own["paths"]) for path in matches(pattern, root)]
        yield from ((root / name, f"the galaxies of the sample {field}") for name in galaxies)
        yield from _randoms_named(own, root, galaxies)
    yield from _randoms_named(keys, root, names)


def _randoms_named(keys: dict[str, Any], root: Path, names: Sequence[str]) -> Iterator[tuple[Path, str]]:
    folders = {glob.escape(str(Path(name).parent)) for name in names}
    patterns = [pattern for key in RANDOMS_KEYS for pattern in patterns_in(keys.get(key))]
    for pattern in {each.replace(OWN_FOLDER, folder) for each in patterns for folder in folders}:
        yield from ((root / path, "the randoms") for path in matches(pattern, root))


def places(config: ConfigFile, names: Iterable[str]) -> set[str]:
    """One spelling for each file."""
    return {os.path.realpath(config.located(name)) for name in names}

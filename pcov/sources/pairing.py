"""Which file of each field makes a job."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

from pcov.config import ConfigFile
from pcov.core.source import Shelf
from pcov.errors import InputError, SettingsError
from pcov.progress import listing, log
from pcov.sources.finding import FieldFinder

Files = dict[str, str]  # by field
Found = dict[str, list[str]]  # the same, in every job


def listed(files: Files) -> str:
    return ", ".join(f"{field} = {path}" for field, path in files.items())


class Pairing:
    """By their folders, or else in order. A job of which any file is excluded is left out whole."""

    job_noun, jobs_noun, field_noun = "box", "boxes", "field"

    def __init__(self, config: ConfigFile, shelf: Shelf) -> None:
        self._config, self._shelf = config, shelf

    def usable(self, field: str, names: list[str]) -> list[str]:
        """Of the files that a field's patterns match."""
        return names

    def apart(self, found: Found, left_out: set[str]) -> Iterable[Found]:
        """The sets within which files are paired."""
        return [found]

    def jobs(self) -> dict[str, Files]:
        """Each goes by its first field's file, unless it was measured with another field first."""
        measured_in = {
            (field, each.name): name
            for name, origin in self._shelf.own.items()
            for field, each in origin.inputs.items()
        }
        firsts = ((next(iter(files.items())), files) for files in self._paired())
        return {measured_in.get((field, file), file): files for (field, file), files in firsts}

    def _paired(self) -> list[Files]:
        if len(self._config.inputs) == 1:
            ((field, keys),) = self._config.inputs.items()
            names = FieldFinder(self._config, self._shelf, field).names(keys.exclude, self._shelf.excluded)
            return [{field: name} for name in self.usable(field, names)]

        found, left_out = self._found()
        kept, how = list[Files](), ""
        for each in self.apart(found, left_out):
            jobs, way = self._by_folder(each, left_out) or self._in_order(each, left_out)
            kept += [files for files in jobs if left_out.isdisjoint(files.values())]
            how = how or way
        if not kept:
            raise SettingsError(f"input.exclude leaves none of the {self.jobs_noun}: narrow it")
        log.info("the %ss' files are paired %s, as in %s", self.field_noun, how, listed(kept[0]))
        return kept

    def _found(self) -> tuple[Found, set[str]]:
        """And those of them that are excluded."""
        found, excluded = {}, dict[str, set[str]]()
        for field, keys in self._config.inputs.items():
            finder = FieldFinder(self._config, self._shelf, field)
            try:
                found[field] = self.usable(field, finder.names())
                for pattern in keys.exclude:
                    hit = set(found[field]) - set(finder.names([pattern], may_miss=[pattern]))
                    excluded.setdefault(pattern, set()).update(hit)
            except SettingsError as error:
                raise SettingsError(f"the {self.field_noun} {field}: {error}") from None
        for pattern in (each for each in excluded if not excluded[each] and each not in self._shelf.excluded):
            raise SettingsError(
                f"input.exclude has {pattern!r}, which matches no {self.field_noun} of any {self.job_noun}: correct or "
                "remove it"
            )
        return found, set().union(*excluded.values())

    def _by_folder(self, found: Found, left_out: set[str]) -> tuple[list[Files], str] | None:
        ways: list[Callable[[list[str]], list[str]]] = [_own_folders, _changing_folders]
        for folders_of in ways:
            keyed = {field: dict(zip(folders_of(names), names, strict=True)) for field, names in found.items()}
            one_in_each = all(len(keyed[field]) == len(names) for field, names in found.items())
            if not (one_in_each and set.intersection(*map(set, keyed.values()))):
                continue
            folders = dict.fromkeys(folder for each in keyed.values() for folder in each)
            jobs = [{field: each[folder] for field, each in keyed.items() if folder in each} for folder in folders]
            for files in (each for each in jobs if len(each) < len(found) and left_out.isdisjoint(each.values())):
                lacking, present = [field for field in found if field not in files], next(iter(files.values()))
                raise InputError(
                    f"the {self.job_noun} of {present} lacks the {self.field_noun} {listing(lacking)}, which has no "
                    f"file in such a folder ({_counts(found)}): add that file, or add this one to input.exclude"
                )
            return jobs, "by their folders"
        return None

    def _in_order(self, found: Found, left_out: set[str]) -> tuple[list[Files], str]:
        if len(set(map(len, found.values()))) > 1:
            found = {field: [name for name in names if name not in left_out] for field, names in found.items()}
        if len(set(map(len, found.values()))) > 1:
            raise InputError(
                f"some {self.job_noun} lacks a {self.field_noun}, as {_counts(found)}, and no folders by which to pair "
                "them: add the missing files, or add those that have no partner to input.exclude"
            )
        return [dict(zip(found, names, strict=True)) for names in zip(*found.values(), strict=True)], "in order"


def _counts(found: Found) -> str:
    return "there are " + ", ".join(f"{len(names)} of {field}" for field, names in found.items())


def _own_folders(names: list[str]) -> list[str]:
    return [os.path.normpath(Path(name).parent) for name in names]


def _changing_folders(names: list[str]) -> list[str]:
    """What differs from job to job, as the 12 in Halos/fiducial/12/groups_004."""
    steps = list(zip(*(Path(name).parent.parts for name in names), strict=False))
    return ["/".join(step[index] for step in steps if len(set(step)) > 1) for index in range(len(names))]

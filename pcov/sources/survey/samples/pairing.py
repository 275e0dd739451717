"""Which file of each sample makes one cap of one survey."""

from collections import defaultdict
from collections.abc import Iterator

from pcov.core.source import Shelf
from pcov.errors import InputError, SettingsError
from pcov.sources.pairing import Found, Pairing
from pcov.sources.survey.keys import SkyConfig
from pcov.sources.survey.paths import SurveyPaths, cap_of, places


class PairingByCap(Pairing):
    job_noun, jobs_noun, field_noun = "survey", "surveys", "sample"

    def __init__(self, config: SkyConfig, shelf: Shelf) -> None:
        super().__init__(config, shelf)
        self._samples = config.fields
        self._paths: dict[tuple[str, str], SurveyPaths] = {}

    def surveys(self) -> dict[str, dict[str, SurveyPaths]]:
        """By job, and then by sample."""
        return {
            name: {field: self._paths[field, file] for field, file in files.items()}
            for name, files in self.jobs().items()
        }

    def usable(self, field: str, names: list[str]) -> list[str]:
        """Without any randoms that input.paths happens to match."""
        own = self._samples[field]
        found = [SurveyPaths.of(own, name) for name in names]
        self._paths |= {(field, each.name): each for each in found}
        randoms = places(own, {path for each in found for path in each.randoms + each.shifted_randoms})
        if not (galaxies := [name for name in names if not places(own, [name]) & randoms]):
            raise SettingsError("input.randoms matches every file of input.paths: give the galaxies' files there")
        return galaxies

    def apart(self, found: Found, left_out: set[str]) -> Iterator[Found]:
        by_cap: dict[str, Found] = defaultdict(lambda: {field: [] for field in found})
        for field, names in found.items():
            for name in names:
                by_cap[cap_of(name)][field].append(name)
        for of_cap in by_cap.values():
            if all(of_cap.values()):
                yield of_cap
            elif alone := [name for names in of_cap.values() for name in names if name not in left_out]:
                caps = "; ".join(f"{_caps_among(names)} for {field}" for field, names in found.items())
                raise InputError(
                    f"the samples have other caps ({caps}), so {alone[0]} has no partner: add the missing files, or "
                    "narrow each sample's paths to the caps that all have"
                )


def _caps_among(names: list[str]) -> str:
    return " and ".join(cap or "no named cap" for cap in dict.fromkeys(map(cap_of, names)))

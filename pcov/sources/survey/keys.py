"""The keys of [input] and [bins], where each input is a survey."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import BeforeValidator, Field

from pcov.config import ConfigFile
from pcov.core.rows import UNNAMED, Pair
from pcov.direction import RADIAL, checked_multipoles
from pcov.pairs.reach import Reach
from pcov.sections import Patterns, Section
from pcov.sources.survey.measurement import K_MAX, Q_MAX, SurveyBins
from pcov.window.normalisation import OF_PROGRAM, UNCHOSEN
from pcov.window.reading.keys import SurveyReading, checked_paths, patterns_in

OWN_FOLDER = "{folder}"  # in a path of randoms, that of each survey's galaxies
RandomsPaths = Annotated[str | list[str], BeforeValidator(checked_paths)]


class SampleKeys(SurveyReading):
    """Those that a survey need not set."""

    exclude: Patterns = Field(default_factory=list)
    shifted_randoms: RandomsPaths | None = None
    redshift: Annotated[float | None, Field(ge=0, lt=30)] = None


class SurveyInput(SampleKeys):
    paths: Annotated[Patterns, Field(min_length=1)]
    randoms: RandomsPaths

    def patterns(self, key: str) -> list[str]:
        return patterns_in(getattr(self, key))


class SurveyBinsSection(Section):
    ells: list[int] | None = None
    k_max: float = K_MAX
    q_max: float = Q_MAX
    s_max: float | None = None
    exact_pairs: bool = False

    def checked(self) -> SurveyBins:
        return SurveyBins(checked_multipoles(self.ells, RADIAL), self.k_max, self.q_max)


class SkyConfig(ConfigFile):
    """Of surveys, with one sample or with named ones."""

    bins: SurveyBinsSection = SurveyBinsSection()

    @property
    def fields(self) -> Mapping[str, "SurveyConfig"]:
        """For each sample, the configuration that would measure it alone."""
        raise NotImplementedError

    @property
    def inputs(self) -> Mapping[str, SurveyInput]:
        return {name: own.input for name, own in self.fields.items()}

    def check_bins(self) -> None:
        self.bins.checked()
        Reach.checked(self.bins.s_max, is_exact=self.bins.exact_pairs)

    def reach(self, pair: Pair) -> Reach:
        """How far the pairs of these two samples are counted."""
        is_wanted = self.covariance.wants_correlation
        reach = Reach(self.bins.s_max, is_wanted(), self.bins.exact_pairs)
        return reach.for_pair(UNNAMED in pair or is_wanted(pair))


class SurveyConfig(SkyConfig):
    """Of surveys that have one sample."""

    input: SurveyInput

    @property
    def fields(self) -> Mapping[str, "SurveyConfig"]:
        return {UNNAMED: self}

    def completed(self) -> Self:
        """Unless one is set, surveys are measured in that of the program which measured covariance.spectrum."""
        if self.input.normalisation is not None:
            return self
        blocks = self.covariance.blocks or ()
        statistics = {str(each.statistic) for each in blocks} or {self.covariance.wanted_statistic}
        if statistics == {"correlation"}:
            normalisation = str(UNCHOSEN)  # it cancels, so nobody need be asked
        elif spectrum := self.covariance.own_spectrum(self.root):
            normalisation = OF_PROGRAM[spectrum.program]
        else:
            return self
        return self.model_copy(update={"input": self.input.model_copy(update={"normalisation": normalisation})})

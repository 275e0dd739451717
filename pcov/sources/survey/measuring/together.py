"""Every auto and cross spectrum of a survey's samples, with its local power. See docs/method-samples.md."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pcov.core.parts import Part, PartMaker, no_parts
from pcov.core.rows import Pair
from pcov.errors import SettingsError
from pcov.pairs.counts import CLOSE, PairCounts
from pcov.pairs.cross_counts import CountedSample, cross_counts
from pcov.pairs.direct import on_the_sky
from pcov.pairs.reach import Reach
from pcov.pairs.stored import compact
from pcov.parallel.group import Group
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.sources.survey.measuring.estimator import SurveyField, on_normalising_mesh
from pcov.sources.survey.measuring.from_points import RandomPoints, with_pairs_and_shuffling
from pcov.sources.survey.measuring.meshes import WeightedChunk, painted
from pcov.sources.survey.measuring.painted_group import PaintedGroup
from pcov.sources.survey.samples.measurement import Cross, Overlapping, SamplesMeasurement
from pcov.spectra.band import Band
from pcov.window.several.joint import JointWindow
from pcov.window.several.shared import Probe, shared_share
from pcov.window.weighted_points import WeightedPoints

_THE_SAME = 0.999  # of their shot noise


class SampleToMeasure(NamedTuple):
    galaxies: WeightedPoints
    randoms: RandomPoints
    shifted: Iterable[WeightedChunk] | None = None  # this rank's share of the shifted randoms
    shuffled: bool | None = None  # the user's word


class _InFourierSpace(NamedTuple):
    bands: Sequence[Band]
    group: Group


def shared_galaxies(galaxies: Mapping[str, WeightedPoints]) -> dict[Pair, float]:
    """Equation (J3) for every two samples. Call it before the long work, since it refuses one that is given twice."""
    if len(galaxies) == 1:
        return {}
    share = Probe.share_for(max(len(each.positions) for each in galaxies.values()))
    probes = {name: Probe(share).add(each.positions, each.whole_weights).gathered() for name, each in galaxies.items()}
    shared = {(a, b): shared_share(probes[a], probes[b]) for a, b in combinations(probes, 2)}
    for one, other in (pair for pair, share in shared.items() if share > _THE_SAME):
        raise SettingsError(
            f"the samples {one} and {other} are one catalogue given twice, with the same galaxies and weights, so "
            "their covariance has no inverse: leave one out, or check their files and cuts"
        )
    return shared


def measure_together(
    groups: Sequence[PaintedGroup],
    samples: Mapping[str, SampleToMeasure],
    shared: Mapping[Pair, float],
    reach: Callable[[Pair], Reach],
    parts: PartMaker = no_parts,
) -> SamplesMeasurement:
    """Whole, but for the labels. Every rank calls this. `shared` is from `shared_galaxies`."""
    alone: dict[str, SurveyMeasurement] = {}
    overlapping, made = [], list[Part]()
    for ready in groups:
        measuring = _Measuring(ready, {name: samples[name] for name in ready.randoms}, reach)
        alone |= measuring.alone
        overlapping += [measuring.overlapping(shared)] if ready.joint else []
        made += parts(measuring.transformed)
        del measuring  # before the next group's meshes are made
    return SamplesMeasurement({name: alone[name] for name in samples}, tuple(overlapping), parts=tuple(made))


class _Measuring:
    """The samples of one group. Their modes are held together."""

    def __init__(
        self, ready: PaintedGroup, samples: Mapping[str, SampleToMeasure], reach: Callable[[Pair], Reach]
    ) -> None:
        self._ready, self._samples, self._reach = ready, samples, reach
        self._probes = dict(ready.probes)  # of the randoms that each field has
        self._fields = {name: self._field(name) for name in samples}

        self._local: dict[Pair, np.ndarray] = {}
        for held, field in self._fields.items():
            partners = [name for name in samples if not ready.joint or ready.joint.place((held, name)) is not None]
            sums = field.local_sums_with([self._fields[name] for name in partners])
            self._local |= {(held, name): each for name, each in zip(partners, sums, strict=True)}

        self.alone = {
            name: with_pairs_and_shuffling(
                self._fields[name], each.randoms, reach((name, name)), each.shuffled, self._local[name, name]
            )
            for name, each in samples.items()
        }

    def _field(self, name: str) -> SurveyField:
        sample, randoms = self._samples[name], self._ready.randoms[name]
        if sample.shifted is None:
            return SurveyField(sample.galaxies, randoms)
        probe = Probe(self._ready.probed_share)
        chunks = probe.watching(sample.shifted) if self._probes else sample.shifted
        shifted = painted("the shifted randoms", chunks, randoms.plan, randoms.group)
        if self._probes:
            self._probes[name] = probe.gathered(randoms.group)
        return SurveyField(sample.galaxies, randoms, shifted)

    @property
    def transformed(self) -> _InFourierSpace:
        fields = list(self._fields.values())
        return _InFourierSpace([band for field in fields for band in field.bands], fields[0].group)

    def overlapping(self, shared: Mapping[Pair, float]) -> Overlapping:
        joint = self._ready.joint
        assert joint is not None
        reference = self._reference_field(joint)
        crosses = tuple(self._cross(pair, shared[pair]) for pair in self._ready.crossed)
        return Overlapping(joint, crosses, reference)

    def _reference_field(self, joint: JointWindow) -> np.ndarray:
        """Equation (J6), as [pair, way, q]. It is that of one catalogue with the galaxies of all the samples."""
        fields = [self._fields[name] for name in joint.samples]
        # The window has the counts of the first survey that used these randoms.
        i11 = [each.randoms.window.integrals.i11 for each in fields if each.randoms.window.integrals]
        counts = joint.counts * [each.weight for each in fields] / i11

        like = fields[0].randoms
        mean, merged = np.zeros((2, *like.meshes.coarse.shape), np.float32)
        for share, field in zip((counts / counts.sum()).astype(np.float32), fields, strict=True):
            mean += share * field.randoms.meshes.coarse
            merged += share * field.coarse
        weights = (self._ready.weights[pair].for_field(mean, like) for pair in joint.pairs)
        return np.array([like.at_soft_modes(v * merged, ells=(0, 2)) for v in weights])

    def _cross(self, pair: Pair, shared_galaxies: float) -> Cross:
        first, second = fields = [self._fields[name] for name in pair]
        like, other = (self.alone[name] for name in pair)
        (window, crossing), weights = self._ready.crossed[pair], self._ready.weights[pair]
        normalisation = self._normalisation(pair)  # (J4)

        # Equation (J3). Each noise is times its own A.
        of_galaxies = np.sqrt(np.prod([each.galaxies_noise * each.normalisation for each in fields]))
        of_randoms = np.sqrt(np.prod([each.randoms_noise * each.normalisation for each in fields]))
        of_randoms *= shared_share(*(self._probes[name] for name in pair))
        of_galaxies *= shared_galaxies

        one_weight, other_weight = weights.of_members
        contrast = (one_weight * first.coarse + other_weight * second.coarse) / 2
        assert like.window.normalisation is not None and weights.shapes is not None
        survey = replace(
            like,
            window=replace(window, normalisation=replace(like.window.normalisation, value=normalisation)),
            shells=first.shells_with(second, normalisation),
            soft=replace(
                like.soft,
                local=(self._local[pair] / normalisation).astype(np.complex64),
                density=first.randoms.at_soft_modes(contrast, ells=(0, 2)),
                shapes=weights.shapes,
            ),
            normalisation=normalisation,
            weight=float(np.sqrt(first.weight * second.weight)),
            shot_noise=0.0,
            randoms_noise=0.0,
            redshift=window.redshift,
            reconstructed=like.reconstructed or other.reconstructed,
            pair_counts=compact(self._pairs(pair)),
        )
        return Cross(
            pair,
            survey,
            crossing,
            swapped_power=second.shells_with(first, normalisation).power,
            swapped_local=(self._local[pair[1], pair[0]] / normalisation).astype(np.complex64),
            shared_noise=float(of_galaxies + of_randoms) / normalisation,
            shared_by_randoms=float(of_randoms) / normalisation,
        )

    def _normalisation(self, pair: Pair) -> float:
        """Equation (J4)."""
        first, second = (self._fields[name] for name in pair)
        if first.randoms.normalisation == "mesh":
            one_way = second.weight * on_normalising_mesh(first.galaxies, second.randoms)
            other_way = first.weight * on_normalising_mesh(second.galaxies, first.randoms)
            return (one_way + other_way) / 2
        windows = self._ready.crossed[pair][0], first.randoms.window, second.randoms.window
        between, one, other = (each.integrals.i22 for each in windows if each.integrals)
        return float(between * np.sqrt(first.normalisation / one * second.normalisation / other))

    def _pairs(self, pair: Pair) -> PairCounts:
        """Wide pairs of two samples cost twice those of one, so they are counted only if they are asked for."""
        first, second = (self._fields[name] for name in pair)
        wanted = self._reach(pair)
        if (reach := wanted.least_on_the_sky) == CLOSE:
            return PairCounts(
                on_the_sky(first.catalogue, second.catalogue, CLOSE, first.group), first.weight * second.weight
            )

        def counted(name: str) -> CountedSample:
            randoms = self._samples[name].randoms
            return CountedSample(self._fields[name].catalogue, randoms.counted(), randoms.shifted and randoms.shifted())

        return cross_counts(counted(pair[0]), counted(pair[1]), reach, first.group, wanted.is_exact)

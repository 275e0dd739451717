"""The boxes that a configuration is about. One field is the case of one name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from pcov.binning import Bins
from pcov.config import Analysis
from pcov.core.origin import Input, Origin
from pcov.core.rows import UNNAMED, Pair
from pcov.core.source import Job, Needs, Shelf, Source, StaleError
from pcov.direction import EVERY_AXIS
from pcov.errors import InputError, SettingsError
from pcov.inputs.discover import is_recognised
from pcov.pairs.counts import PairCounts
from pcov.pairs.reach import Reach, reach_of
from pcov.progress import log
from pcov.sources.box.as_read import measuring_settings, record_of, wanted_setup
from pcov.sources.box.fiducial import fiducial_for
from pcov.sources.box.job import BoxJob
from pcov.sources.box.joint_measurement import JointMeasurement, pairs_of
from pcov.sources.box.keys import Config, FieldsConfig
from pcov.sources.box.measurement import Measurement, Setup
from pcov.sources.box.measuring.joint_estimator import in_common
from pcov.sources.box.narrowing import narrowed, narrowed_fields
from pcov.sources.box.opening import box_of, opened, refuse_paired_fixed, setup_of
from pcov.sources.box.reading.box import require_like_weights
from pcov.sources.box.reading.particles import COLD_TYPES
from pcov.sources.pairing import Files, Pairing, listed
from pcov.theory.spectrum import Spectrum

AnyBox = Measurement | JointMeasurement


def fields_of(box: AnyBox) -> dict[str, Measurement]:
    return box.fields if isinstance(box, JointMeasurement) else {UNNAMED: box}


def _counts_of(box: AnyBox, pair: Pair) -> PairCounts | None:
    return box.counts_of(pair) if isinstance(box, JointMeasurement) else box.pair_counts


class BoxSource(Source):
    noun = "boxes"
    revision = 1
    config: Config | FieldsConfig

    def __init__(self, config: Config | FieldsConfig, shelf: Shelf) -> None:
        self.config, self._shelf, self._fields = config, shelf, config.fields
        self._first = next(iter(self._fields.values()))  # for the keys that all the fields share

    @property
    def makes(self) -> type:
        return Measurement if UNNAMED in self._fields else JointMeasurement

    @cached_property
    def _boxes(self) -> dict[str, Files]:
        return Pairing(self.config, self._shelf).jobs()

    @property
    def names(self) -> list[str]:
        return list(self._boxes)

    def files_of(self, name: str) -> Files:
        return self._boxes[name]

    @cached_property
    def _settings(self) -> dict[str, dict[str, Any]]:
        return {field: measuring_settings(own) for field, own in self._fields.items()}

    def jobs(self, names: Sequence[str], like: AnyBox | None) -> tuple[list[Job], dict[str, Exception]]:
        for field, own in self._fields.items():
            refuse_paired_fixed(own, [files[field] for files in self._boxes.values()])
        earlier = {}
        if like is not None:
            earlier = {field: (self.files_of(like.name)[field], each.setup) for field, each in fields_of(like).items()}

        jobs, failures = list[BoxJob](), dict[str, Exception]()
        for name in names:
            if isinstance(job := self._job(name, earlier), InputError):
                failures[name] = job
                continue
            jobs.append(job)
            earlier = earlier or {field: (job.inputs[field].name, setup) for field, setup in job.setups.items()}
        for field in self._fields if jobs else ():
            require_like_weights([job.boxes[field] for job in jobs])
            log.info("%s: %s", field or jobs[0].name, jobs[0].boxes[field].describe())
            fiducial_for(self._fiducial, jobs[0].setups[field])
        return list(jobs), failures

    @cached_property
    def _fiducial(self) -> Spectrum | None:
        return self._first.fiducial_power()

    def _job(self, name: str, earlier: dict[str, tuple[str, Setup]]) -> BoxJob | InputError:
        """A file that cannot be read costs only its own box. One that contradicts the keys ends the run."""
        files, boxes, setups, inputs = self.files_of(name), {}, {}, {}
        if len(files) > 1:
            log.debug("box: %s", listed(files))
        for field, own in self._fields.items():
            try:
                source = opened(own, files[field])
            except InputError as error:
                return error
            boxes[field] = box = box_of(own, source, earlier[field][1] if earlier else None)
            mark = own.mark_of(box.source.files, like=files[field])
            inputs[field] = Input(files[field], list(mark.files), [mark], self._settings[field], record_of(box))
            setups[field] = setup_of(box, own, earlier.get(field), len(self._boxes))
        self._require_pairs(files, setups)
        setups = setups if UNNAMED in setups else in_common(setups)
        return BoxJob(name, boxes, setups, inputs, self._fiducial, self._reaches)

    @cached_property
    def _reaches(self) -> dict[Pair, Reach]:
        reach, is_wanted = self._first.reach, self.config.covariance.wants_correlation
        return {pair: reach.for_pair(UNNAMED in pair or is_wanted(pair)) for pair in pairs_of(self._fields)}

    def _require_pairs(self, files: Files, setups: Mapping[str, Setup]) -> None:
        """That bins.s_max can be met."""
        if self._first.bins.s_max is not None and not any(each.tracers for each in setups.values()):
            named = " and ".join(files.values())
            kind = "is a mesh or a snapshot" if len(files) == 1 else "are meshes or snapshots"
            raise SettingsError(f"bins.s_max is for the pairs of haloes or galaxies, but {named} {kind}: remove it")
        for setup in setups.values():
            self._first.reach.require_within(setup.box_size, "bins.s_max")

    def needs(self, jobs: Sequence[BoxJob], is_alone: bool) -> Needs:
        return jobs[0].needs()

    def as_wanted(self, name: str, measurement: AnyBox, origin: Origin) -> AnyBox:
        files, stored = self.files_of(name), fields_of(measurement)
        if any(field not in origin.inputs or origin.inputs[field].name != file for field, file in files.items()):
            raise StaleError("its fields, or their files, are others")
        coarsest = min(stored[field].setup.nmesh for field in files)
        setups = {}
        for field, own in self._fields.items():
            read = origin.inputs[field]
            try:
                setups[field] = wanted_setup(own, self._settings[field], read, stored[field].setup, coarsest)
                if not read.marks[0].any_is_left(own.located) and is_recognised(own.located(read.name)):
                    raise StaleError("its input changed: it has other files")
            except StaleError as error:
                raise StaleError(f"{field}: " * (field != UNNAMED) + str(error)) from None
        self._require_pairs(files, setups)
        if isinstance(measurement, JointMeasurement):
            return narrowed_fields(measurement, in_common(setups))
        return narrowed(measurement, setups[UNNAMED], every_axis=self._first.input.line_of_sight == EVERY_AXIS)

    def shortfall(self, measurement: AnyBox) -> str | None:
        objects = {field: each.tracers.count for field, each in fields_of(measurement).items() if each.tracers}
        for pair in pairs_of(objects):
            wanted = self._reaches[pair]
            counted_now = wanted.in_a_box(max(objects[field] for field in pair), measurement.box_size)
            if lack := wanted.shortfall(_counts_of(measurement, pair), counted_now):
                return f"{' x '.join(pair)}: " * (UNNAMED not in pair) + lack
        return None

    def could_gain(self, measurement: AnyBox) -> str | None:
        setup, keys = measurement.setup, self._first.bins
        wanted = Bins.for_mesh(setup.box_size, setup.nmesh, keys.soft, keys.hard, len(self._boxes))
        if measurement.local is None:
            return "only the two-leg estimator"
        return "fewer soft modes" if len(setup.bins.soft) < len(wanted.soft) else None

    def in_effect(self, measurement: AnyBox) -> dict[str, Any]:
        setup, fields = measurement.setup, fields_of(measurement)
        first = next(iter(fields.values()))
        reaches = [reach_of(_counts_of(measurement, pair)) for pair in pairs_of(fields)]
        return {
            # Only the correlation function is outdated by more pairs.
            **({"bins.s_max": reaches if len(reaches) > 1 else reaches[0]} if self._first.reach.is_needed else {}),
            "input.redshift": setup.redshift,
            "input.line_of_sight": [view.setup.line_of_sight for view in first.views],
            "input.fields": list(fields),
            "bins.soft": list(setup.bins.soft),
            "bins.hard": list(setup.bins.hard),
            "bins.ells": list(setup.ells),
        }

    def analysis(self, measurements: Sequence[AnyBox], origins: Sequence[Origin]) -> Analysis:
        config, theory = self.config, self.config.theory
        if config.fit.disconnected not in (None, "data-only") and not theory.fiducial_power and len(self._fields) == 1:
            raise SettingsError(
                f'fit.disconnected = "{config.fit.disconnected}" needs a fiducial spectrum: set theory.fiducial_power'
            )
        if not measurements:
            return config
        fiducial_for(self._fiducial, measurements[0].setup)  # the redshift may have been given since the measuring
        types = [origins[0].inputs[field].reading["used"].get("particle_types") for field in self._fields]
        if theory.cosmology is None or theory.cosmology.field is not None or len(types) > 1 or types[0] is None:
            return config
        # A snapshot says whether it was painted from cold particles alone.
        cosmology = replace(theory.cosmology, field="cold" if set(types[0]) <= COLD_TYPES else "matter")
        return config.model_copy(update={"theory": theory.model_copy(update={"cosmology": cosmology})})

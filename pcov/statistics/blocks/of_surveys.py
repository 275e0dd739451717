"""The fields of one cap, from what was inferred of its surveys. Their own spectra are over A, and these over I₂₂."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from pcov.core.definite import are_distinct
from pcov.core.noise import Noise
from pcov.core.rows import Pair
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.sources.survey.samples.measurement import Cross, Overlapping
from pcov.spectra.long_modes import DENSITY
from pcov.spectra.row_order import RowOrder
from pcov.statistics.blocks.in_rows import InRows, of_multipoles
from pcov.statistics.blocks.piece import Fields, HardFit, MeanMeasurement, Piece, ShellSums, of_one_field
from pcov.statistics.blocks.plan import Block
from pcov.statistics.power.carrying import BinNodes, carried, continuum_nodes
from pcov.statistics.power.responses import RowResponses
from pcov.statistics.power.rows import power_rows
from pcov.statistics.survey_power.details import view_of
from pcov.statistics.survey_power.findings import CapFindings
from pcov.statistics.survey_power.fitting.sky_power import galaxies_share
from pcov.statistics.survey_power.plan import SurveyPlan
from pcov.statistics.survey_power.several.joint_fit import JointFit, level_of, renormalised, scale_of
from pcov.statistics.survey_power.several.long_modes import JointLongModes
from pcov.statistics.survey_power.several.pair_power import (
    PairPower,
    acting,
    cross_power,
    noise_of_counts,
    own_power,
    shared_noise,
)
from pcov.statistics.survey_power.terms import is_below_hard_bins, responses_in
from pcov.window.convolution import MONOPOLE
from pcov.window.normalisation import GLOBAL_MEAN
from pcov.window.several.joint import PARTS
from pcov.window.wick.ends import CLUSTERING, NOISE, Ends


def of_one_sample(name: str, findings: CapFindings, plan: SurveyPlan, randoms_per_galaxy: float | None) -> Fields:
    """One that overlaps no other keeps its own fit."""
    pair, own, sky, first = (name, name), {name: findings}, findings.sky, findings.surveys[0]
    spectrum = PairPower(findings.surveys, sky, place=0)
    to_i22 = spectrum.to_i22
    piece = replace(_piece(pair, spectrum, own, randoms_per_galaxy), noise=to_i22 * sky.noise_scale)

    power = sky.in_bins(first.bins.hard_edges).ravel()
    slopes, responses = responses_in(findings, np.eye(len(power)), power)
    excess = responses.of_power - 2 * responses.power_times_contrast
    fit = HardFit(
        first.bins.rows,
        _bins(pair, own, first.bins.hard_edges, sky.window.volume),
        RowResponses(to_i22 * excess, to_i22 * responses.error, np.zeros_like(excess)),
        z=findings.soft.response(findings.kept),
        # Theory's slopes are against the clustering alone. The count's noise only renormalises.
        excess_slope=to_i22 * (np.zeros(len(power)) if first.reconstructed else slopes[DENSITY] - 2 * power),
    )
    used = findings.connected.used
    assert sky.window.long_modes is not None
    return Fields(
        {pair: piece},
        {pair: fit},
        to_i22**2 * used.value,
        Noise.of_connected(to_i22**2 * used.error, to_i22 * used.directions, used.variances),
        Ends.of(sky.window),
        sky.window.long_modes.covariance(plan.linear),  # (S1)
        of_one_field(sky.count_noise),
        plan.local_mean,
        partial(_power_rows, {pair: spectrum}, own),
        plan.box_volume or first.frame.volume,
    )


def of_overlapping(
    wanted: Sequence[Pair],
    own: Mapping[str, CapFindings],
    groups: Sequence[Overlapping],
    plans: Mapping[str, SurveyPlan],
    randoms_per_galaxy: float | None,
) -> Fields:
    """For the rows of the `wanted` pairs. `groups` has one for each survey, and the others are by sample."""
    window, plan, first = groups[0].window, next(iter(plans.values())), next(iter(own.values())).surveys[0]
    spectra = {(name, name): own_power(name, findings, window) for name, findings in own.items()}
    pieces = {pair: _piece(pair, each, own, randoms_per_galaxy) for pair, each in spectra.items()}
    for crosses in zip(*(group.crosses for group in groups), strict=True):
        one, other = crosses[0].pair
        pair = (other, one) if (other, one) in wanted else (one, other)
        spectra[pair] = cross_power(pair, crosses, own, window)  # (J7)
        pieces[pair] = _cross_piece(pair, spectra, crosses, own, randoms_per_galaxy)

    joint = JointFit.of(wanted, spectra, own, groups, plan.options.shrink)  # (J13)
    long_modes = JointLongModes(window, spectra, own, {name: each.linear for name, each in plans.items()})
    fits = {}
    for pair in wanted:
        responses, excess_slope = long_modes.responses(pair, joint, plan.options.shrink)
        bins = _bins(pair, own, first.bins.hard_edges, spectra[pair].sky.window.volume)
        fits[pair] = HardFit(first.bins.rows, bins, responses, long_modes.z(pair), excess_slope)
    used = joint.connected
    return Fields(
        pieces,
        fits,
        used.value,
        Noise.of_connected(used.error, used.directions, used.variances),
        window.ends,
        long_modes.covariance(wanted),
        noise_of_counts(spectra, window, wanted),
        plan.local_mean,
        partial(_power_rows, spectra, own),
        plan.box_volume or first.frame.volume,
        distinct=frozenset(own if are_distinct({pair: shared_noise(spectra, pair) for pair in spectra}) else ()),
        originals=long_modes.originals,
    )


def _piece(pair: Pair, spectrum: PairPower, own: Mapping[str, CapFindings], randoms_per_galaxy: float | None) -> Piece:
    sky, surveys, first, to_i22 = spectrum.sky, spectrum.surveys, spectrum.surveys[0], spectrum.to_i22
    measured = MeanMeasurement(
        window=sky.window,
        shells=_shells_of(surveys, kept_noise=sky.shot_noise * (pair[0] != pair[1])),
        smooth=to_i22 * sky.as_measured,
        k_max=first.bins.k_max,
        shot_noise=to_i22 * sky.shot_noise,
        zero_mode=float(np.mean([1 / each.frame.volume for each in surveys])),
        pair_counts=[each.pair_counts for each in surveys],
        names=[each.name for each in surveys],
        reconstructed=first.reconstructed,
    )
    piece = Piece(
        sky.window,
        measured,
        acting=to_i22 * sky.acting,  # (G16)
        noise=to_i22 * sky.shot_noise,
        view=view_of(sky.window, first.frame, sky.power_scale, sky.shot_noise),
        level=level_of(pair, own),
        weight=float(np.mean([each.normalisation for each in surveys])) * sky.power_scale,
        power_scale=sky.power_scale,
        ends=(PARTS * spectrum.place + CLUSTERING, PARTS * spectrum.place + NOISE),
        overlap=spectrum.overlap,
        moved=spectrum.moved,
    )
    if pair[0] != pair[1]:
        return piece
    return _with_randoms(
        replace(piece, noise_under_w22=to_i22 * sky.noise_under_w22), galaxies_share(surveys), randoms_per_galaxy
    )


def _with_randoms(piece: Piece, of_galaxies: float, randoms_per_galaxy: float | None) -> Piece:
    """`of_galaxies` is their share of the measured shot noise."""
    is_as_measured = randoms_per_galaxy is None or of_galaxies == 1
    with_randoms = 1.0 if is_as_measured else of_galaxies * (1 + 1 / (randoms_per_galaxy or np.inf))
    return replace(piece, with_randoms=with_randoms, of_galaxies=of_galaxies)


def _cross_piece(
    pair: Pair,
    spectra: Mapping[Pair, PairPower],
    crosses: Sequence[Cross],
    own: Mapping[str, CapFindings],
    randoms_per_galaxy: float | None,
) -> Piece:
    spectrum = spectra[pair]
    piece = _piece(pair, spectrum, own, randoms_per_galaxy)
    of_galaxies = [each.shared_noise - each.shared_by_randoms for each in crosses]
    self_pairs = np.mean(
        [noise * each.normalisation / each.weight**2 for noise, each in zip(of_galaxies, spectrum.surveys, strict=True)]
    )

    are_shuffled = [bool(own[name].sky.window.shuffled) for name in crosses[0].pair]
    assert piece.view is not None and piece.view.cone is not None
    view = replace(piece.view, cone=None, keeps_noise=True)
    if any(are_shuffled):
        view = replace(view, cone=crosses[0].crossing.skies.shuffled(piece.view.cone, are_shuffled), shuffled=True)

    piece = replace(
        piece,
        measured=replace(piece.measured, self_pairs=float(self_pairs)),
        acting=acting(spectra, pair),
        common_noise=spectrum.common_noise,
        view=view,
        shared=shared_noise(spectra, pair),
    )
    share_of_galaxies = float(np.mean(of_galaxies) / spectrum.sky.shot_noise) if spectrum.sky.shot_noise else 1.0
    return _with_randoms(piece, share_of_galaxies, randoms_per_galaxy)


def _shells_of(surveys: Sequence[SurveyMeasurement], kept_noise: float) -> list[ShellSums]:
    found = []
    for survey in surveys:
        filled = survey.shells.modes > 0
        modes = survey.shells.modes[filled]
        power = survey.shells.power[:, filled] / modes
        power[MONOPOLE] -= survey.shot_noise + kept_noise
        shares = modes / survey.frame.volume / len(surveys)
        found.append(ShellSums(survey.shells.k[filled] / modes, shares, power / survey.power_scale))
    return found


def _bins(pair: Pair, own: Mapping[str, CapFindings], k_edges: np.ndarray, volume: float) -> list[BinNodes]:
    nodes = (continuum_nodes(edges, volume) for edges in pairwise(k_edges))
    return [BinNodes(k, counts, scale_of(pair, own, k)) for k, counts in nodes]


def _power_rows(
    spectra: Mapping[Pair, PairPower], own: Mapping[str, CapFindings], fields: Fields, block: Block
) -> InRows:
    pair, edges = block.pair, block.edges
    spectrum, fit = spectra[pair], fields.fit(pair)
    surveys, sky = spectrum.surveys, spectrum.sky
    sky.window.require_room_in(fields.box_volume)
    order = RowOrder(block.ells, len(edges) - 1)
    kept = of_multipoles(sky.ells, block.ells, order.bins)

    bins = _bins(pair, own, edges, sky.window.volume)
    carry = carried(RowOrder(sky.ells, order.bins), fit.bins, bins)[kept]  # (C2)
    smooth, renormalising = (each[kept] for each in renormalised(spectrum, pair, edges))
    # The part that only renormalises the spectrum follows each row's own power, so it is not interpolated.
    of_power = fit.responses.of_power @ carry.T + 2 * np.outer(fit.z, renormalising)
    responses = RowResponses(of_power, np.abs(fit.responses.error @ carry.T), np.outer(fit.z, smooth))

    rows = power_rows(
        edges,
        order,
        k=np.mean([each.k_in(edges) for each in surveys], axis=0)[order.bin],
        modes=np.array([each.counts.sum() for each in bins])[order.bin],
        has_multipoles=True,
        shot_noise=sky.shot_noise * (pair[0] == pair[1]),
        reliable=~is_below_hard_bins(edges[order.bin]),
    )
    return InRows(
        block,
        rows.of_pair(pair),
        np.mean([each.power_in(edges) for each in surveys], axis=0)[kept],
        fields.among_all(pair, carry),
        responses,
        smooth,
        own_slope=2 * renormalising,
        excess_slope=carry @ fit.excess_slope,
        following=own[pair[0]].sky.window.following if fields.local_mean else GLOBAL_MEAN,
        scale=sky.power_scale,
    )

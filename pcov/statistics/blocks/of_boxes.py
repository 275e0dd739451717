"""The fields of a suite of boxes, from what was inferred of their spectra."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pcov.core.covariance import Covariance
from pcov.core.rows import Pair
from pcov.errors import SettingsError
from pcov.pairs.counts import PairCounts
from pcov.sources.box.measurement import Setup
from pcov.spectra.long_modes import WAYS
from pcov.spectra.row_order import RowOrder
from pcov.statistics.blocks.in_rows import InRows, of_multipoles
from pcov.statistics.blocks.piece import Fields, HardFit, MeanMeasurement, Piece, ShellSums, of_one_field
from pcov.statistics.blocks.plan import Block
from pcov.statistics.box_power.fields.gaussian import with_shared_tail
from pcov.statistics.box_power.fields.terms import FieldsInference
from pcov.statistics.box_power.fitting.shell_power import ShellPower
from pcov.statistics.box_power.mixing import smooth_clustering
from pcov.statistics.box_power.plan import CovariancePlan
from pcov.statistics.box_power.responses import responses_of
from pcov.statistics.box_power.result_bins import is_the_box
from pcov.statistics.box_power.terms import BoxInference, view_of
from pcov.statistics.power.carrying import BinNodes
from pcov.statistics.power.responses import RowResponses
from pcov.window.convolution import MONOPOLE, convolved
from pcov.window.seeing.view import View
from pcov.window.wick.ends import Ends
from pcov.window.window import Window

Inference = BoxInference | FieldsInference
Spectra = Mapping[Block, tuple[Inference, Covariance]]  # the same fit in the bins of each spectrum, and its result


def of_boxes(hard: Inference, spectra: Spectra, randoms_per_galaxy: float | None) -> Fields:
    """`hard` has the hard bins for its rows."""
    plan = plan_of(hard)
    window, setup = plan.window, plan.fit.setup
    pieces, fits, shot_noise = _of_one(hard) if isinstance(hard, BoxInference) else _of_several(hard)
    with_randoms = 1 + 1 / (randoms_per_galaxy or np.inf)

    (terms,) = hard.terms()
    assert terms.noise is not None and terms.noise.directions is not None
    to_i22 = 1 / window.power_scale
    # Every pair has the one window, so all share its long modes. Only randoms have a shot noise of their own.
    count_noise = np.kron(shot_noise if window.density is None else 1.0, of_one_field(window.count_noise(1.0)))
    return Fields(
        {pair: replace(piece, with_randoms=with_randoms) for pair, piece in pieces.items()},
        fits,
        to_i22**2 * terms.connected,
        replace(terms.noise, directions=to_i22 * terms.noise.directions),
        Ends.of(window),
        np.kron(np.ones((len(fits), len(fits))), plan.long_modes),
        count_noise if setup.tracers and window.long_modes else None,
        plan.local_mean,
        partial(_power_rows, hard, spectra),
        window.box_volume,
        is_periodic=window.long_modes is None,
        on_lattice=is_the_box(window, setup),
        of_tracers=terms.of_tracers,
        distinct=frozenset(name for name, _ in pieces if all(pieces[name, name].measured.pair_counts)),
    )


def plan_of(inference: Inference) -> CovariancePlan:
    return inference.plan if isinstance(inference, BoxInference) else inference.plan.joint


def _responses(inference: Inference) -> RowResponses:
    return (
        responses_of(inference.findings, inference.rows)
        if isinstance(inference, BoxInference)
        else inference.responses()
    )


def _of_one(hard: BoxInference) -> tuple[dict[Pair, Piece], dict[Pair, HardFit], np.ndarray]:
    """And its shot noise, as [pair, pair]."""
    findings, pair = hard.findings, (hard.field, hard.field)
    shot_noise = findings.shot_noise or 0.0
    views = [view for box in findings.boxes for view in box.views]
    names = [box.name or f"box {index}" for index, box in enumerate(findings.boxes) for _ in box.views]
    measured = _measured(
        hard.plan.fit.setup,
        findings.shells,
        findings.shells.power_moments,
        smooth_clustering(findings),
        shot_noise,
        [view.pair_counts for view in views],
        names,
    )

    z = np.zeros(WAYS)
    of_density = [1.0] if findings.responses is None else findings.responses.of_density
    z[: len(of_density)] = of_density
    order = hard.rows.order
    fit = HardFit(order, hard.rows.bins, _excess(_responses(hard), slice(None)), z, np.zeros(len(order)))
    return {pair: _piece(hard.plan, measured, hard.view())}, {pair: fit}, np.array([[shot_noise]])


def _of_several(hard: FieldsInference) -> tuple[dict[Pair, Piece], dict[Pair, HardFit], np.ndarray]:
    """And the covariance of the noise in the pairs' counts."""
    findings, spectra, plan, rows = hard.findings, hard.rows.spectra, hard.plan.joint, hard.rows.one
    pairs, setup = findings.boxes[0].pairs, plan.fit.setup
    names = [box.name or f"box {index}" for index, box in enumerate(findings.boxes)]
    counts = {pair: [box.counts_of(pair) for box in findings.boxes] for pair in pairs}

    self_pairs = {pair: _coincident(counts[pair]) for pair in pairs if pair[0] != pair[1] and all(counts[pair])}
    noise = spectra.pairs.symmetric_part(hard.shot_noise)  # [pair]
    for place, pair in enumerate(pairs):
        if pair in self_pairs:
            noise[place] = setup.volume * self_pairs[pair]
        elif pair[0] == pair[1] and all(counts[pair]):
            noise[place] = hard.alone[pair[0]].shot_noise
    clustering = with_shared_tail(spectra, noise)  # (M12)

    responses, pieces, fits = _responses(hard), {}, {}
    for place, (pair, members) in enumerate(zip(pairs, spectra.pairs.members.T, strict=True)):
        of_pair = spectra.measured[:, :, place], clustering[place], float(noise[place]), counts[pair], names
        measured = replace(_measured(setup, spectra.shells, *of_pair), self_pairs=self_pairs.get(pair, 0.0))
        alone = [hard.alone[name] for name in pair]
        is_local = plan.local_mean and any(each.setup.tracers for each in alone)
        view = view_of(replace(plan, local_mean=is_local), alone[0].subtracted_shot_noise)
        if pair[0] != pair[1]:
            view = replace(view, shot_noise=setup.volume * measured.self_pairs, keeps_noise=True)
        shared = measured.self_pairs and measured.shot_noise / np.sqrt(np.prod([each.shot_noise for each in alone]))
        pieces[pair] = replace(_piece(plan, measured, view), shared=float(shared), keeps_global_mean=not is_local)

        own_power = [spectra.monopole(each.nodes)[:, members, members] for each in rows.bins]  # each is [node, field]
        bins = [
            BinNodes(each.nodes, each.counts, np.sqrt(power.prod(axis=1)))
            for each, power in zip(rows.bins, own_power, strict=True)
        ]
        excess = _excess(responses, hard.rows.pair == place)
        fits[pair] = HardFit(rows.order, bins, excess, hard.z_of_pairs[:, place], np.zeros(len(rows.order)))
    return pieces, fits, hard.noise_of_counts


def _coincident(counts: Sequence[PairCounts | None]) -> float:
    """The share of two catalogues' pairs that are one object twice.

    Those are counted at s = 0 and μ = 0. Neighbours within a halo are in that step too, but at every μ.
    """
    first_step = np.mean([each.galaxies[0] / each.weight_of_pairs for each in counts if each], axis=0, dtype=float)
    return max(float(first_step[0] - first_step[1:].mean()), 0.0)


def _measured(
    setup: Setup,
    shells: ShellPower,
    moments: np.ndarray,
    clustering: np.ndarray,
    shot_noise: float,
    counts: Sequence[PairCounts | None],
    names: Sequence[str],
) -> MeanMeasurement:
    """`moments` is [n, shell], the means of μ^2n P with the shot noise."""
    power = RowOrder(setup.ells, 1).weights(len(moments)) @ moments
    power[MONOPOLE] -= shot_noise
    return MeanMeasurement(
        window=Window(setup.volume),
        shells=[ShellSums(shells.k, shells.count / setup.volume, power)],
        smooth=clustering,
        k_max=float(setup.hard_edges[-1]),
        shot_noise=shot_noise,
        zero_mode=1 / setup.volume,
        pair_counts=counts,
        names=names,
    )


def _piece(plan: CovariancePlan, measured: MeanMeasurement, view: View) -> Piece:
    window = plan.window
    return Piece(
        window,
        measured,
        acting=convolved(measured.smooth, window.overlaps) if window.overlaps else measured.smooth,  # (G3)
        # Randoms give the shot noise its size. In a mask it is the boxes', and fine holes lower the clustering alone.
        noise=1.0 if window.density else measured.shot_noise / window.power_scale,
        view=view,
        noise_under_w22=1 / (window.density or np.inf),
        power_scale=window.power_scale,
    )


def _excess(responses: RowResponses, rows: slice | np.ndarray) -> RowResponses:
    excess = (responses.of_power - 2 * responses.power_times_contrast)[:, rows]
    return RowResponses(excess, responses.error[:, rows], np.zeros_like(excess))


def _power_rows(hard: Inference, spectra: Spectra, fields: Fields, block: Block) -> InRows:
    found, result = spectra[block]
    plan, bins = plan_of(found), len(block.edges) - 1
    ells = plan.fit.setup.ells
    places = (fields.place(block.pair) or 0) * len(ells) * bins + of_multipoles(ells, block.ells, bins)
    responses, power = _responses(found), result.mean[places]
    return InRows(
        block,
        result.rows[places].of_pair(block.pair),
        power,
        np.linalg.solve(hard.rows.carry.T, found.rows.carry[places].T).T,
        RowResponses(
            *(each[:, places] for each in (responses.of_power, responses.error, responses.power_times_contrast))
        ),
        power,
        own_slope=2 * power,
        excess_slope=np.zeros(len(places)),
        following=plan.following,
        scale=plan.window.power_scale,
        measured=(result, places),
    )


def randoms_with_boxes(window: Window, given: float | None) -> float | None:
    """How many add their noise for each galaxy: as given, or else those that trace the footprint."""
    if given and window.long_modes is None:
        raise SettingsError("covariance.randoms_per_galaxy is for a survey. A periodic box has no randoms: remove it")
    if window.evidence is None:
        return given
    if window.evidence.noise_from != "shot_noise":
        return given or window.evidence.randoms_per_galaxy
    if given:
        raise SettingsError(
            "covariance.randoms_per_galaxy cannot be set with the randoms' shot_noise, which holds their noise "
            "already: remove one of the two"
        )
    return None

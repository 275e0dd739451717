"""The guards that each survey passes before it is measured: the data, and every mock."""

from pcov.errors import SettingsError
from pcov.guards.filling import DOUBTFUL
from pcov.window.vetting.footprints import require_same_distances, require_same_footprint
from pcov.window.vetting.like_weights import require_same_trend
from pcov.window.vetting.own_places import require_no_heap, require_own_places
from pcov.window.vetting.sky_blocks import strangest_on_sky
from pcov.window.weighted_points import WeightedPoints

SAMPLE = 100_000  # of each catalogue. Beyond this, clustering and not shot noise limits the tests
_FEWEST_GALAXIES = 8
_BEYOND_CHANCE = 16.0  # in −ln(chance)
_BEYOND_SYSTEMATICS = 1.25  # a block's density over its due. With less, the fit can leave the spoilt soft modes out


def require_some_galaxies(galaxies: WeightedPoints) -> None:
    if len(galaxies.positions) < _FEWEST_GALAXIES:
        raise SettingsError(f"{galaxies.name} has only {len(galaxies.positions)} galaxies: check it, and any z_range")


def require_same_survey(galaxies: WeightedPoints, randoms: WeightedPoints, cut_both: str) -> list[str]:
    """Refuse galaxies that these randoms do not describe, and return any doubts.

    `cut_both` says how the two can be given the same redshifts.
    """
    require_some_galaxies(galaxies)
    doubts = require_own_places(galaxies)
    galaxies, randoms = galaxies.sampled(SAMPLE), randoms.sampled(SAMPLE)
    require_no_heap(randoms)
    require_same_footprint(galaxies, randoms)
    require_same_distances(galaxies, randoms, cut_both)
    require_same_trend(galaxies, randoms)
    return doubts + _require_same_filling(galaxies, randoms, cut_both)


def _require_same_filling(galaxies: WeightedPoints, randoms: WeightedPoints, cut_both: str) -> list[str]:
    if not (block := strangest_on_sky(galaxies, randoms)) or block.counts.surprise < DOUBTFUL:
        return []
    if block.is_shell:
        what, remedy = "n(z)", f"Give the randoms of the same tracer, with the same weights, and {cut_both}"
    elif block.is_column:
        what, remedy = "footprint", "Give both the same mask and completeness weights, and each cap its own files"
    else:
        what, remedy = "selection", "Give every part of both, with the same cuts and weights"
    message = (
        f"{galaxies.name} and {randoms.name} differ in {what}: at {block} lie {100 * block.counts.found:.3g}% of the "
        f"galaxies by weight, but {100 * block.counts.expected:.3g}% of the randoms, which clustering does not "
        f"explain. {remedy}"
    )
    if block.counts.is_certain(_BEYOND_CHANCE, _BEYOND_SYSTEMATICS):
        raise SettingsError(message)
    return [f"{message}."]

"""The checks of a result of several blocks: those of each field's own fit, and those between the blocks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from pcov.core.checks import by_field, definiteness, few_modes
from pcov.core.covariance import REPEATS, Covariance
from pcov.core.definite import LEAST_NOVELTY
from pcov.core.diagnostic import Diagnostic
from pcov.core.rows import UNNAMED
from pcov.statistics.blocks.details import BlockDetails
from pcov.statistics.blocks.terms import BlockTerms
from pcov.statistics.correlation.checks import mean_from_mesh, of_the_fit
from pcov.statistics.power.window_checks import thin_bins
from pcov.statistics.survey_power.checks import low_k

_OF_ITS_ROWS = ("few modes", "thin bins", "low k", "positive definite")
_FEW_REPEATS = 0.04  # of the rows. A chi-square a bin is then as near to 1 as it is for any result
_WORTH_SAYING = 0.005  # of the shot noise


def diagnose_blocks(c: Covariance, found: BlockTerms, runs: int) -> list[Diagnostic]:
    """`runs` is the number of measurements in each cap."""
    alone: dict[str, Covariance] = c.details.fields
    tracers, on_sky = any(each.setup.tracers for each in alone.values()), any(each.caps for each in alone.values())
    has_spectrum = {name for block in found.blocks if block.statistic == "power" for name in block.pair}
    originals = {name: before for caps in found.fields.values() for name, before in caps[0].originals.items()}

    of_fields = {}
    for name, result in alone.items():
        own = [each for each in result.diagnostics if each.name not in _OF_ITS_ROWS]
        own = own if on_sky and name in has_spectrum else of_the_fit(result)
        of_fields[name] = [_from_original(each, originals.get(name)) for each in own]
    checks = by_field(of_fields)

    # Boxes gave their spectra with checks of their own, which are about those very rows.
    measured = {each.measured[0]: None for (each, *_) in found.in_rows.values() if each.measured}
    of_rows = (each for result in measured for each in result.diagnostics if each.name != "positive definite")
    said = {(each.name, each.verdict) for own in of_fields.values() for each in own}
    checks += [
        each
        for each in of_rows
        if not any(each.name == name and each.verdict.endswith(verdict) for name, verdict in said)
    ]
    if on_sky and has_spectrum:
        spectra = c.cut(statistic="power")
        checks += [*few_modes(spectra), thin_bins(spectra), *low_k(spectra)]

    checks += [definiteness(c, tracers, "Add mocks or boxes."), *_repeats(c), *_shared(found)]
    if from_mesh := [each for each in c.details.blocks if each.mean_from == "mesh"]:
        is_of_catalogues = any(all(alone[name].setup.tracers for name in each.pair) for each in from_mesh)
        checks += by_field({"": [], _named(from_mesh): [mean_from_mesh(runs == 1 and is_of_catalogues)]})
    return list(dict.fromkeys(checks))


def _named(blocks: Sequence[BlockDetails]) -> str:
    return ", ".join(" x ".join(dict.fromkeys(each.pair)) if each.pair[0] != UNNAMED else "xi" for each in blocks)


def _from_original(check: Diagnostic, original: str | None) -> Diagnostic:
    if check.name != "super-sample term" or original is None:
        return check
    verdict = f"Reconstruction hides the response to modes longer than the survey, so that is measured on {original}."
    return replace(check, verdict=verdict, conclusive=True)


def _repeats(c: Covariance) -> Iterator[Diagnostic]:
    rows, independent = len(c.rows), c.independent_directions
    if len(c.details.blocks) == 1:
        return
    if independent == rows:
        yield Diagnostic(REPEATS, True, f"All {rows} rows are independent directions: no block repeats another.")
        return
    verdict = (
        f"The blocks repeat one another: their {rows} rows have {independent} independent directions. The other "
        f"{rows - independent} were raised to {LEAST_NOVELTY:.0%} of the variance that they would have if the blocks "
        "were independent, so that the inverse is safe. They add little to a chi-square: count its degrees of freedom "
        "by `independent_directions`, which follows any cut."
    )
    yield Diagnostic(REPEATS, rows - independent <= _FEW_REPEATS * rows, verdict)


def _shared(found: BlockTerms) -> Iterator[Diagnostic]:
    shares = {pair: piece.shared for (first, *_) in found.fields.values() for pair, piece in first.pieces.items()}
    for (one, other), share in ((pair, share) for pair, share in shares.items() if share > _WORTH_SAYING):
        verdict = (
            f"{one} and {other} share objects, and so {min(share, 1):.0%} of their shot noise. "
            "The covariance holds that, and none of it is taken from their cross spectrum."
        )
        yield Diagnostic("shared objects", True, verdict)

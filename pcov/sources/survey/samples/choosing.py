"""Which of the samples among a user's files go into one configuration, and under what names."""

from pathlib import Path

from pcov.core.rows import UNNAMED
from pcov.sources.survey.names import SurveyName
from pcov.sources.survey.paths import cap_of
from pcov.sources.survey.search import folder_above

Galaxies = list[Path]  # one sample's files, in every cap and mock


def chosen_samples(found: list[Galaxies]) -> tuple[dict[str, Galaxies], list[Galaxies]]:
    """The likeliest, which is first; DESI's other tracers beside it; and the reconstruction of each. Then the rest."""
    tracers = found[:1]
    for galaxies in found[1:]:
        if all(_are_two_tracers(galaxies, taken) for taken in tracers):
            tracers.append(galaxies)

    chosen = {}
    for galaxies in tracers:
        name = "+".join(SurveyName.of(galaxies[0]).tracers) if len(tracers) > 1 else UNNAMED
        shifted = next((each for each in found if _is_reconstruction(each, galaxies)), None)
        if shifted is None:
            chosen[name] = galaxies
        elif name == UNNAMED:
            chosen |= {"pre": galaxies, "post": shifted}
        else:
            chosen |= {name: galaxies, f"{name}_post": shifted}
    return chosen, [each for each in found if each not in chosen.values()]


def _are_two_tracers(one: Galaxies, other: Galaxies) -> bool:
    """Of the same caps and mocks. BGS_ANY and BGS_BRIGHT are two cuts of one tracer."""
    first, second = SurveyName.of(one[0]), SurveyName.of(other[0])
    if not (first.is_desi and second.is_desi) or first.is_parent or second.is_parent:
        return False
    are_distinct = set(first.tracers).isdisjoint(second.tracers)
    return are_distinct and first.algorithm == second.algorithm and _surveys(one) == _surveys(other)


def _is_reconstruction(shifted: Galaxies, original: Galaxies) -> bool:
    """Its files lie beside the original's, or a folder below them."""
    after, before = SurveyName.of(shifted[0]), SurveyName.of(original[0])
    if not after.algorithm or before.algorithm or after.sample != before.sample:
        return False
    a_folder_up = sorted((folder_above(folder), cap) for folder, cap in _surveys(shifted))
    return _surveys(original) in (_surveys(shifted), a_folder_up)


def _surveys(galaxies: Galaxies) -> list[tuple[Path, str]]:
    return sorted((path.parent, cap_of(path)) for path in galaxies)

"""What the report and the terminal say of a result of several blocks."""

from collections.abc import Iterator

from pcov.core.covariance import Covariance
from pcov.core.rows import UNNAMED, Rows
from pcov.core.statistic import Description
from pcov.direction import RADIAL
from pcov.drawing.words import in_symbols, section_name
from pcov.statistics.blocks.showing.one_block import as_correlation, each_block, leading_field
from pcov.statistics.correlation.showing import describing as of_correlation
from pcov.statistics.power.showing import describing as of_power
from pcov.statistics.power.showing import words

_NOUNS = {"power": "spectra", "correlation": "correlation functions"}
_OF_ALL = ("mean density", "left out")
_OF_XI = ("estimator", "space", "mean", "caps")


def description(c: Covariance) -> Description:
    """Each field was fitted as a spectrum, and all in one set-up."""
    field = leading_field(c)
    alone = of_power.description(field)
    statistics = " and ".join(_NOUNS[each.statistic] for each in c.rows.by_observable)
    of_fields = f" of {', '.join(_fields(c))}" * bool(c.pairs)
    return Description(
        title=f"Joint covariance of the {statistics}{of_fields}",
        lead=_lead(c, field),
        runs=alone.runs,
        sample=_densities(c) if c.pairs else alone.sample,
        caveat=alone.caveat,
        conventions=_conventions(c, alone.conventions),
        setup={key: value for key, value in alone.setup.items() if key != "σ_W²"},  # each pair has its own
        unused_keys=alone.unused_keys,
        captions=_captions(c),
        remarks=["Each field's own fit has its figures too: in Python, pcov.figures(cov.fields[name])."],
        footnotes=list(_footnotes(c)),
    )


def _fields(c: Covariance) -> dict[str, Covariance]:
    """Those that have rows."""
    return {name: own for name, own in c.fields.items() if name in c.rows.fields}


def _lead(c: Covariance, field: Covariance) -> str:
    source = c.made_from if field.caps else f"{c.made_from} of {field.setup.box_size:g} Mpc/h"
    volume = f"{(c.volume or 0) / 1e9:.3g} (Gpc/h)³"
    where = f"The largest effective volume is {volume}." if field.caps else f"The volume is {volume}."
    return f"From {source}, for {len(c.rows)} rows with {c.independent_directions} independent directions. {where}"


def _densities(c: Covariance) -> str:
    """With weights, those of equal tracers with the same shot noise."""
    densities = {
        name: (own.window and own.window.density) or 1 / own.shot_noise
        for name, own in _fields(c).items()
        if own.setup.tracers
    }
    if not densities:
        return words.number_density(leading_field(c))
    each = ", ".join(f"{name} at {density:.3g}" for name, density in densities.items())
    return f"It is for these effective number densities, in (h/Mpc)^3: {each}."


def _conventions(c: Covariance, of_field: dict[str, str]) -> dict[str, str]:
    """What a data vector must share with the result for the covariance to be its own."""
    said = {}
    for number, block in enumerate(each_block(c), 1):
        own = _of_spectrum(block) if block.rows.statistic[0] == "power" else _of_correlation(block)
        said[f"{number}. {section_name(block.rows)}"] = " ".join([_rows(block.rows), *own])
    said["order"] = _order(c.rows)
    said |= {key: of_field[key] for key in _OF_ALL if key in of_field}
    if len({own.setup.tracers for own in c.of_each_field}) > 1 and c.local_mean and c.window_variance.any():
        said["mean density"] = "Each catalogue's is that within the survey, and any other field's that of the universe."
    said["mean density"] = said["mean density"].replace("the spectrum is", "each block is")
    said |= {"shared objects": " ".join(_shared(c))} if _shared(c) else {}
    return said | {f"the field {name}".strip(): _facts(own) for name, own in _fields(c).items()}


def _rows(rows: Rows) -> str:
    """Multipoles with the same bins are listed together."""
    names: dict[str, list[str]] = {}
    for block in (rows[places] for places in rows.blocks):
        bins = f"{len(block)} bin{'s' * (len(block) > 1)} from {block.reach}"
        names.setdefault(bins, []).append(in_symbols(block.name[0]))
    return "; ".join(f"{', '.join(each)} in {bins}" for bins, each in names.items()) + "."


def _order(rows: Rows) -> str:
    names = (section_name(rows[block], with_multipole=True) for block in rows.blocks)
    return f"Every bin of {'; then '.join(names)}."


def _of_spectrum(c: Covariance) -> Iterator[str]:
    (block,), field = c.details.blocks, leading_field(c)
    first, second = block.pair
    yield words.conventions(field)["space"].replace(" The galaxies and the randoms are reconstructed.", "")
    if first != second and c.conventions.get("line_of_sight") == RADIAL and field.caps:
        yield f"The line of sight is that of {first}."
    if block.reconstructed:
        yield "It is from after reconstruction."
    if block.normalisation is not None:
        yield f'The normalisation is "{c.conventions["normalisation"]}", with A = {block.normalisation:.5g}.'
    if shot_noise := c.rows.shot_noise[0]:
        yield f"A shot noise of {shot_noise:.4g} (Mpc/h)³ is subtracted from the monopole."
    else:
        yield "No shot noise is subtracted."
    if len(field.caps) > 1:
        yield "It is the mean over the caps, weighted by A."


def _of_correlation(c: Covariance) -> Iterator[str]:
    said = of_correlation.description(as_correlation(c)).conventions
    first, second = c.details.blocks[0].pair
    for sentence in (said[key] for key in _OF_XI if key in said):
        yield sentence if first == second else sentence.replace("2DR", "DR − RD").replace("(Σw)² − Σw² t", "Σw Σw′ t")
    if leading_field(c).caps and c.randoms_per_galaxy is None:
        yield "The covariance holds the noise of the randoms that were measured."
    elif "randoms" in said:
        yield f"The randoms: {said['randoms'][0].lower()}{said['randoms'][1:]}"


def _shared(c: Covariance) -> list[str]:
    """The checks know of every pair, and not only of those that have rows."""
    return [each.verdict for each in c.diagnostics if each.name == "shared objects"]


def _facts(own: Covariance) -> str:
    at = "" if own.setup.redshift is None or not own.caps else f"; at z = {own.setup.redshift:.3g}"
    volume = f"; an effective volume of {(own.volume or 0) / 1e9:.3g} (Gpc/h)^3" * bool(own.caps)
    return f"{words.field_facts(own).removesuffix('.')}{at}{volume}."


def _captions(c: Covariance) -> dict[str, str]:
    captions = {"total_correlation": "Thick lines part the blocks, and thin ones their multipoles or wedges."}
    if "correlation" in c.rows.statistic:
        captions["data_vector"] = "Neighbouring bins of ξ are strongly correlated, and scatter less than their bars."
    if c.independent_directions < len(c.rows):
        captions["total_correlation"] += " Some rows repeat one another, as the diagnostics say."
    return captions


def _footnotes(c: Covariance) -> Iterator[str]:
    for name, own in _fields(c).items():
        yield f"{'The field' if name == UNNAMED else name}: {_facts(own).replace('±', '+-')}"
    if "power" in c.rows.statistic:
        yield "A catalogue's shot noise is subtracted from its auto spectrum, and none from a cross spectrum."
    yield from _shared(c)

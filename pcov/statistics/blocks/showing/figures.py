"""The report's figures of a result of several blocks. Each takes a Covariance, and its docstring is its caption."""

from dataclasses import replace
from functools import wraps

from matplotlib.figure import Figure

from pcov.core.covariance import Covariance
from pcov.core.statistic import Drawing
from pcov.drawing.of_rows import OF_ANY_ROWS
from pcov.statistics.blocks.showing.one_block import leading_field
from pcov.statistics.power.showing import cap_figures, survey_figure


def _of_every_sample(draw: Drawing) -> Drawing:
    """The same figure, with each cap of each sample in turn. Boxes have no caps, and one window for all."""

    @wraps(draw)
    def drawn(covariance: Covariance) -> Figure | None:
        caps = tuple(
            replace(cap, name=f"{name} {cap.name}".strip() + ":" * (draw is cap_figures.sky and bool(name)))
            for name, own in covariance.fields.items()
            if name in covariance.rows.fields
            for cap in own.caps
        )
        field = leading_field(covariance)
        figure: Figure | None = draw(replace(field, details=replace(field.details, caps=caps)))
        for panel in figure.axes if figure else ():
            panel.title.set_parse_math(False)  # a sample's name is a user's text
        return figure

    drawn.__module__ = __name__  # so that it can be sent to another rank
    return drawn


sky = _of_every_sample(cap_figures.sky)
survey = _of_every_sample(survey_figure.survey)
soft_spectrum = _of_every_sample(cap_figures.soft_spectrum)
DRAWINGS = (*OF_ANY_ROWS, sky, survey, soft_spectrum)

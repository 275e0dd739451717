"""The covariance, with all that is needed to judge it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from pcov.arguments import numbers
from pcov.core import matrices
from pcov.core.cuts import kept_rows, with_triangles
from pcov.core.definite import independent_directions
from pcov.core.diagnostic import Diagnostic
from pcov.core.noise import Noise, NoiseCost, noise_cost, variance_errors
from pcov.core.origin import ResultOrigin
from pcov.core.rows import Limit, Pair, Rows, RowSection
from pcov.core.terms import Responses
from pcov.direction import MULTIPOLES
from pcov.errors import SettingsError
from pcov.formats.matrices.row_labels import SIDES
from pcov.window.seeing.matrix import NoWindowError, WindowMatrix, window_multipoles
from pcov.window.seeing.model import Model

REPEATS = "independent directions"  # the diagnostic that counts them


@dataclass(frozen=True, eq=False, repr=False)
class Covariance:
    """The covariance of a data vector, `mean`, whose entries are described by the table `rows`.

    `total` is the sum of `gaussian`, `connected` and `super_sample`. Every dataset of `covariance.h5` is an attribute
    too, such as `k`, `ell`, `power` and `bias`. Where the rows mix statistics, `k`, `s` and `power` are NaN in those of
    the other one. A triangle has its mean sides in `k1`, `k2` and `k3`, and its shortest in `k`.
    """

    rows: Rows
    mean: np.ndarray
    gaussian: np.ndarray
    connected: np.ndarray
    super_sample: np.ndarray
    noise: Noise
    responses: Responses | None = None
    volume: float | None = None
    lacks_window: bool = False  # the matrix is for a footprint that has not acted on the mean
    least_variance: float | None = None  # of any combination of rows as fitted, over its Gaussian variance
    repaired: int = 0  # directions of the connected term that were changed to keep the total invertible
    made_by: str = ""  # the label of its `Statistic`
    details: Any = None  # that statistic's own record
    conventions: dict[str, str | float] = field(default_factory=dict)  # that a data vector must share with it
    boxes: tuple[str, ...] = ()  # the names of its measurements
    made_from: str = ""  # such as "25 boxes" or "1 survey in 2 caps"
    diagnostics: tuple[Diagnostic, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    origin: ResultOrigin = field(default_factory=ResultOrigin)

    @property
    def total(self) -> np.ndarray:
        return self.gaussian + self.connected + self.super_sample

    @property
    def variance_error(self) -> np.ndarray:
        """One sigma on the diagonal of the total, from the noise in all three terms."""
        return variance_errors(self).total

    @cached_property
    def noise_cost(self) -> NoiseCost | None:
        """What that noise does to an analysis that inverts these rows."""
        return noise_cost(self)

    @property
    def effective_samples(self) -> float | None:
        """The number of simulations whose sample covariance of these rows would have an inverse as noisy."""
        return self.noise_cost.effective_samples if self.noise_cost else None

    @cached_property
    def independent_directions(self) -> int:
        """How many combinations of the rows are not repeats of others. A χ² has about that many degrees of freedom."""
        family = getattr(self.details, "family", None)
        return len(self.rows) if family is None else independent_directions(self.gaussian, family)

    @property
    def power_scale(self) -> float:
        """I₂₂/A: what fine holes and the normalisation make of a spectrum. NaN if several each have their own."""
        return float(self.conventions.get("power_scale", getattr(self.details, "power_scale", 1.0)))

    @property
    def mean_to_matrix(self) -> np.ndarray:
        """[row]: from the normalisation of the mean and the responses to that of the matrix. ξ has none."""
        return np.where(self.lacks_window & (self.rows.statistic == "power"), self.power_scale, 1.0)

    @property
    def normalised_mean(self) -> np.ndarray:
        """In the matrix's own normalisation."""
        return self.mean * self.mean_to_matrix

    @property
    def of_each_field(self) -> list["Covariance"]:
        """The own result of each field that has rows. A result that lists no fields is its own."""
        fields = getattr(self.details, "fields", None)
        return [fields[name] for name in dict.fromkeys(self.rows.fields.ravel().tolist())] if fields else [self]

    @property
    def ells(self) -> tuple[int, ...]:
        return self.rows.ells

    @property
    def pairs(self) -> tuple[Pair, ...]:
        return self.rows.pairs

    @property
    def warnings(self) -> list[str]:
        return [diagnostic.verdict for diagnostic in self.diagnostics if not diagnostic.passed]

    def with_checks(self, *checks: Diagnostic) -> "Covariance":
        return replace(self, diagnostics=(*self.diagnostics, *checks))

    def cut(
        self,
        k_min: Limit = None,
        k_max: Limit = None,
        ells: Sequence[int] | None = None,
        pairs: Sequence[Sequence[str]] | None = None,
        *,
        statistic: str | None = None,
        triangles: Any = None,
        **limits: Limit,
    ) -> "Covariance":
        """Keep some of the rows. Cut first and invert after: the reverse is not the same.

        Args:
            k_min, k_max: in h/Mpc, for each bin's mean k. Give one number, a list with one for each multipole, or a
                dictionary of some multipoles' limits, in which "bispectrum" may have its own. A triangle stays if all
                its legs do. Rows that are not binned in k all stay.
            ells: the multipoles to keep. Wedges go unless their `ell`, -1, is among these.
            pairs: of fields, in the order wanted.
            statistic: keep only the rows of this one.
            triangles: those to keep, in the order wanted: [triangle, 3], or the path of a table whose first three
                columns are that. The sides are in units of k_f, and in any order.
            limits: the same as `k_min` and `k_max`, for rows that are binned in something else: `s_min`, `s_max`.

        Returns:
            A `Covariance`, without the warnings that were only about the other rows.

        Example:
            >>> cov = pcov.load("out/covariance.h5").cut(k_max={0: 0.15, 2: 0.15, 4: 0.10})
            >>> cov.ell
            array([0, 0, 0, 2, 2, 2, 4, 4])
        """
        kept = kept_rows(self.rows, {"k_min": k_min, "k_max": k_max} | limits, ells, pairs, statistic)
        if triangles is not None:
            kept = with_triangles(self.rows, kept, triangles, getattr(self.details, "triangles_unit", 1.0))
        return self.of_rows(kept)

    def of_rows(self, kept: np.ndarray) -> "Covariance":
        """`kept` are their places."""
        rows, entries = self.rows[kept], np.ix_(kept, kept)
        cut = replace(
            self,
            rows=rows,
            mean=self.mean[kept],
            gaussian=self.gaussian[entries],
            connected=self.connected[entries],
            super_sample=self.super_sample[entries],
            noise=self.noise.cut(kept),
            responses=self.responses and Responses(*(each[kept] for each in self.responses)),
            details=self.details and self.details.cut(kept, rows),
            diagnostics=tuple(each for each in self.diagnostics if not each.about or rows.touch(each.about)),
        )
        others = tuple(each for each in cut.diagnostics if each.name != REPEATS)
        if len(others) < len(cut.diagnostics) and len(self.rows) > len(rows) == cut.independent_directions:
            return replace(cut, diagnostics=others)  # no row is left that repeats another
        return cut

    def correlation(self) -> np.ndarray:
        """The correlation matrix of the total.

        Example:
            >>> pcov.load("out/covariance.h5").correlation().diagonal().round(6)[:3]
            array([1., 1., 1.])
        """
        return matrices.correlation(self.total)

    def inverse(self) -> np.ndarray:
        """The inverse of the total, with no correction for its noise: `noise_cost` gives the size of that.

        Example:
            >>> cov = pcov.load("out/covariance.h5")
            >>> np.allclose(cov.inverse() @ cov.total, np.eye(len(cov.rows)))
            True
        """
        return matrices.inverse(self.total)

    def chi_square(self, residual: np.ndarray) -> np.ndarray:
        """rᵀ C⁻¹ r.

        Args:
            residual: a data vector less its model, or an array with one in each row.

        Returns:
            A number, or one for each residual.

        Example:
            >>> cov = pcov.load("out/covariance.h5")
            >>> float(cov.chi_square(cov.mean - cov.mean))
            0.0
        """
        residual = numbers("the residual", residual).astype(float)
        if residual.shape[-1:] != self.mean.shape:
            raise SettingsError(
                f"the residual has the shape {residual.shape}, but there are {len(self.rows)} rows: cut both alike"
            )
        return matrices.chi_square(self.total, residual)

    def window_matrix(self, k_edges: Any = None, ells: Sequence[int] = MULTIPOLES) -> WindowMatrix:
        """The matrix that takes a model's multipoles, without shot noise, to these rows.

        Each statistic of each pair has its own, so cut a result of several blocks to one of those first.

        Args:
            k_edges: the model's own bins, in h/Mpc. It is taken at their middles, and splined between those. By
                default they are 0.002 wide, from 0 to 0.2 past the last edge that the result had before any cut. For a
                correlation function they widen from there, and go to 2.
            ells: the model's multipoles.

        Returns:
            A record with `value[row, column]`, `k`, `k_edges`, `ells` and `offset[row]`. The columns are every `k` of
            the first multipole, then those of the next. The rows' mean is `value @ model + offset`.

        Example:
            >>> cov = pcov.load("out/covariance.h5")
            >>> window = cov.window_matrix()
            >>> window.value.shape == (len(cov.rows), 3 * len(window.k))
            True
        """
        if k_edges is None and ells is MULTIPOLES:
            return self._usual_window
        return self._of_window("window_matrix")(self.rows, k_edges, ells)

    @cached_property
    def _usual_window(self) -> WindowMatrix:
        window = self._of_window("window_matrix")(self.rows, None, MULTIPOLES)
        for shared in (window.value, window.k, window.k_edges, window.offset):
            shared.flags.writeable = False
        return window

    @cached_property
    def window_matrices(self) -> dict[RowSection, WindowMatrix]:
        """That of each (statistic, pair), whose rows are `rows.sections`. No window joins two of them."""
        if len(sections := self.rows.sections) == 1:
            return dict.fromkeys(sections, self._usual_window)
        return {section: self.of_rows(own).window_matrix() for section, own in sections.items()}

    def convolve(self, model: Model | Mapping[Any, Model], of: str = "k") -> np.ndarray:
        """What these rows would be on average, if the model were true. Later calls reuse the first one's matrix.

        Args:
            model: a function of k, in h/Mpc, that gives [multipole, k] for ell = 0, 2 and 4, without shot noise. If
                the rows are of several pairs, a dictionary with one for each, such as {("LRG", "ELG"): model, ...}.
            of: "s" if the rows are a correlation function, and the model gives its multipoles at s, in Mpc/h.

        Returns:
            A vector to set beside a survey's `mean`. That of boxes has been through no window but their own.

        Example:
            >>> cov = pcov.load("out/covariance.h5")
            >>> cov.convolve(lambda k: np.outer([1.0, 0.5, 0.05], 1e3 / (0.05 + k))).shape == cov.mean.shape
            True
        """
        windows, seen = self.window_matrices, np.empty(len(self.rows))
        for section, own in self.rows.sections.items():
            seen[own] = windows[section].applied_to(self._model_of(section.pair, model), str(of))
        return seen

    def _model_of(self, pair: Pair, models: Model | Mapping[Any, Model]) -> Model:
        """A pair's names may come in either order, and a field's name stands for its auto spectrum."""
        if not self.pairs or (len(self.pairs) == 1 and not isinstance(models, Mapping)):
            return cast(Model, models)  # the window refuses what is no function
        for key in (pair, pair[::-1], *pair[: pair[0] == pair[1]]):
            if isinstance(models, Mapping) and key in models:
                return models[key]
        raise SettingsError(
            f"there is no model for the pair {pair}: give a dictionary with one for each of "
            f"{', '.join(map(str, self.pairs))}, or cut the result to one pair"
        )

    def window_multipoles(self, s: Any) -> np.ndarray:
        """The multipoles of the window's pairs, over the spectrum's normalisation.

        Args:
            s: separations, in Mpc/h.

        Returns:
            [multipole, s], for ell = 0, 2, 4, 6 and 8.

        Example:
            >>> cov = pcov.estimate("survey.h5", cosmology="quijote")
            >>> cov.window_multipoles([10, 100]).shape
            (5, 2)
        """
        return window_multipoles(self._of_window("required_views")(), s)

    def _of_window(self, method: str) -> Any:
        """Only its statistic knows how a window acts on the rows."""
        if not hasattr(self.details, method):
            raise NoWindowError(f"this result is for {self.made_by!r}, which gives no such account of its window")
        return getattr(self.details, method)

    def by_name(self) -> dict[str, Any]:
        """Its columns, as `covariance.h5` names them. The rows' own statistic and axis name theirs: `power`, `k`."""
        rows, noise = self.rows, self.noise
        named: dict[str, Any] = {
            "ell": rows.ell,
            "modes": rows.modes,
            "reliable": rows.reliable,
            "theory_weight": rows.theory_weight,
        }
        for statistic in dict.fromkeys(rows.statistic.tolist()):
            named[statistic] = np.where(rows.statistic == statistic, self.mean, np.nan)
        for axis in dict.fromkeys(rows.axis.tolist()):
            named[axis] = np.where(rows.axis == axis, rows.centre, np.nan)
            if (along := rows[rows.axis == axis]).has_one_binning:
                named[f"{axis}_edges"] = np.unique(along.edges[:, 0])
        if rows.is_triangle.any():
            named |= dict(zip(SIDES, np.where(rows.is_triangle, rows.centres.T, np.nan), strict=True))
        named |= {"connected_error": noise.connected_error, "noise_directions": noise.directions}
        return named | {"noise_variances": noise.variances} | (self.responses._asdict() if self.responses else {})

    @property
    def pair(self) -> np.ndarray | None:
        return self.rows.pair

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and "rows" in vars(self):  # pickle asks before there are any
            if hasattr(self.details, name):
                return getattr(self.details, name)
            if name in (named := self.by_name()):
                return named[name]
            if name.removesuffix("_edges") in self.rows.axis:
                raise AttributeError(
                    f"this Covariance has no one {name}, as its blocks have other bins: take `rows.lower` and "
                    "`rows.upper`, or cut it to one block"
                )
        raise AttributeError(f"this Covariance has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.by_name(), *(name for name in dir(self.details) if name[0] != "_")})

    def __repr__(self) -> str:
        return f"<Covariance: {self.rows.contents} from {self.rows.reach}, from {self.made_from}>"

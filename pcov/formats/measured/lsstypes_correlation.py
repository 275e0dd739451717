"""A correlation function as lsstypes saves it: its pair counts, or its multipoles or wedges, alone or in a tree."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pcov.errors import InputError
from pcov.formats.matrices.lsstypes_tree import XI_MULTIPOLE, XI_WEDGE, TreeNode
from pcov.formats.measured import stored_correlation as stored
from pcov.formats.measured.stored_correlation import Cells, MeasuredCorrelation

_PROGRAM = "lsstypes"
_COUNTS = ("count2_correlation", "count2_jackknife_correlation")
_SAME = 1e-6  # edges may have passed through single precision
_BINS_OF_A_CUT = 3


class _Counts(NamedTuple):
    pairs: np.ndarray  # over their normalisation
    norm: float  # in the first bin
    attrs: dict[str, Any]
    leaf: TreeNode  # that has their bins


def holds_only_correlations(root: TreeNode) -> bool:
    """Beside a power spectrum, that is the one meant."""
    observable = root.children.get("observable", root)
    return not observable.multipoles() and any(leaf.kind.startswith("count2") for _, leaf in observable.leaves())


def correlation_in_tree(path: Path, root: TreeNode) -> MeasuredCorrelation:
    observable = root.children.get("observable", root)
    found = dict(_correlations(observable))
    if not found:
        leaf = next(leaf for _, leaf in observable.leaves() if leaf.kind.startswith("count2"))
        stored.require_separations(path, leaf.axes)
        raise InputError(
            f"{path} holds a {leaf.kind} alone: give the file of a Count2Correlation, or of its multipoles or wedges"
        )
    if len(found) > 1:
        raise InputError(
            f"{path} holds the correlation functions {', '.join(found)}: write one to a file of its own, as with "
            "tree.get(observables=NAME).write('correlation.h5')"
        )
    ((label, node),) = found.items()
    stored.require_no_cut(path)
    tracers = observable.labels_of(label).get("tracers")
    if isinstance(tracers, tuple) and len(set(tracers)) > 1:
        raise stored.cross_correlation(path)
    correlation = _from_counts(path, node) if node.kind in _COUNTS else _from_projections(path, node)
    line_of_sight = (root.attrs | node.attrs | next(node.leaves())[1].attrs).get("los")
    return replace(
        correlation,
        on_sky=stored.is_on_sky(path, line_of_sight if isinstance(line_of_sight, str) else None),
        reconstructed=True if "recon" in label else correlation.reconstructed,
    )


def _correlations(node: TreeNode, label: str = "") -> Iterator[tuple[str, TreeNode]]:
    if node.kind in _COUNTS or any(each.is_a(XI_MULTIPOLE, XI_WEDGE) for each in (node, *node.branches.values())):
        yield label, node
        return
    for name, branch in node.branches.items():
        yield from _correlations(branch, f"{label}/{name}".lstrip("/"))


def _edges(path: Path, leaves: list[TreeNode], axis: str) -> np.ndarray:
    if not all(f"{axis}_edges" in leaf.arrays for leaf in leaves):
        raise InputError(f"{path} has no edges of its bins: make it with {axis}_edges")
    edges, *others = (leaf.arrays[f"{axis}_edges"] for leaf in leaves)
    if any(other.shape != edges.shape or not np.allclose(other, edges, rtol=_SAME, atol=0) for other in others):
        raise InputError(
            f"{path} has other bins for each multipole or wedge: give it as it was before those cuts, and cut the "
            "covariance afterwards"
        )
    lower, upper = edges.astype(float).T
    if not np.allclose(lower[1:], upper[:-1], rtol=_SAME, atol=_SAME):
        raise InputError(
            f"{path} has bins of {axis} that overlap, or have gaps between them: give it in bins that touch, and cut "
            "the covariance afterwards"
        )
    return np.append(lower, upper[-1])


def _from_projections(path: Path, node: TreeNode) -> MeasuredCorrelation:
    labels, leaves = zip(*node.leaves(), strict=True)
    s_edges, xi = _edges(path, list(leaves), "s"), np.array([leaf.arrays["value"].real for leaf in leaves], float)
    pairs = leaves[0].arrays["RR0"].astype(float)
    if leaves[0].is_a(XI_WEDGE):
        found = stored.of_wedges(path, _PROGRAM, s_edges, np.array([leaf.meta["mu_edges"] for leaf in leaves]), xi)
    else:
        found = stored.of_multipoles(path, _PROGRAM, s_edges, list(map(TreeNode.ell, leaves, labels)), xi)
    return replace(found, randoms_pairs=None if (pairs == 1).all() else pairs)  # 1 is stored when none are given


def _from_counts(path: Path, node: TreeNode) -> MeasuredCorrelation:
    if (estimator := str(node.meta.get("estimator"))) not in ("landyszalay", "natural"):
        raise stored.other_estimator(path, f"the estimator {estimator!r}")
    if any(leaf.kind != "count2" for _, leaf in node.leaves()):
        raise InputError(
            f"{path} has the pair counts' own multipoles, and pcov's xi divides by RR in each bin of mu: count the "
            "pairs in s and mu"
        )
    counts = {name: _counts(branch) for name, branch in node.branches.items()}
    DD, RR, SS = counts["DD"], counts["RR"], counts.get("SS", counts["RR"])
    DS, SD = (counts.get(name, counts.get(name.replace("S", "R"), SS)) for name in ("DS", "SD"))
    stored.require_separations(path, RR.leaf.axes)
    if DD.attrs.get("size2", DD.attrs.get("size1")) != DD.attrs.get("size1") or not np.isclose(
        DS.norm, SD.norm, atol=0
    ):
        raise stored.cross_correlation(path)

    with np.errstate(divide="ignore", invalid="ignore"):
        xi = (DD.pairs - DS.pairs - SD.pairs + SS.pairs) / RR.pairs  # the natural estimator has SS for DS and SD
    s_edges = _edges(path, [RR.leaf], "s")
    if xi.ndim == 1:
        if estimator != "natural":
            raise stored.without_directions(path)
        found = stored.of_multipoles(path, _PROGRAM, s_edges, [0], xi[None])
    else:
        mu_edges = _edges(path, [RR.leaf], "mu")
        stored.require_no_cut(path, "theta or rp, going by its RR" if _lacks_radial_pairs(RR.pairs, mu_edges) else None)
        found = stored.of_cells(path, _PROGRAM, s_edges, Cells(mu_edges, xi))

    # DESI's pipeline calls the randoms S even where it has not shifted them.
    reconstructed = not np.allclose(SS.pairs, RR.pairs, rtol=_SAME, atol=0)
    randoms = DS.attrs.get("size2") if estimator == "landyszalay" else SS.attrs.get("size1") if reconstructed else None
    ratio = None if _is_summed(DD, DS, SS) else stored.ratio_of_sizes(randoms, DD.attrs.get("size1"))
    return replace(found, reconstructed=reconstructed, randoms_per_galaxy=ratio, randoms_pairs=RR.pairs)


def _counts(node: TreeNode) -> _Counts:
    """A jackknife's are those within each region (ii), and from each to the others (ij)."""
    regions = {name: (node.labels_of(name)["cross"], leaf) for name, leaf in node.branches.items()}
    leaves = [leaf for cross, leaf in regions.values() if cross != "ji"] or [node]
    norm = np.sum([leaf.arrays["norm"] for leaf in leaves], axis=0)
    pairs = np.sum([leaf.arrays["normalized_counts"] * leaf.arrays["norm"] for leaf in leaves], axis=0) / norm
    within = [leaf for cross, leaf in regions.values() if cross == "ii"] or [node]
    attrs = {name: sum(leaf.attrs[name] for leaf in within) for name in within[0].attrs if name[:4] in ("size", "wsum")}
    return _Counts(pairs, float(norm.flat[0]), attrs, leaves[0])


def _is_summed(DD: _Counts, DS: _Counts, SS: _Counts) -> bool:
    """A sum, as over files of randoms, keeps the sizes of its first term."""
    weights = DS.attrs.get("wsum1", 0) * DS.attrs.get("wsum2", 0)
    return DS is not SS and (DS.norm**2 > 1.5 * DD.norm * SS.norm or 0 < 1.01 * weights < DS.norm)


def _lacks_radial_pairs(pairs: np.ndarray, mu_edges: np.ndarray) -> bool:
    """In bins of s where every direction far from the line of sight has some, which chance would rarely do."""
    is_transverse = np.abs(mu_edges[:-1] + mu_edges[1:]) / 2 < 0.5
    filled = (pairs[:, is_transverse] > 0).all(axis=1)
    return bool(is_transverse.sum() > 4 and np.count_nonzero(filled & (pairs[:, -1] == 0)) >= _BINS_OF_A_CUT)

"""A covariance of any statistic on disk."""

from pathlib import Path

from pcov.core.covariance import Covariance
from pcov.core.stored import covariance_layout
from pcov.statistics.registry import labelled
from pcov.store import files
from pcov.store.migrations import is_old
from pcov.store.migrations.results import result_in
from pcov.store.records import record_in, tree_of
from pcov.store.tree import Content


def as_tree(covariance: Covariance) -> Content:
    return tree_of(covariance, covariance_layout(labelled(covariance.made_by).details))


def save_result(path: Path, covariance: Covariance) -> None:
    files.write(path, "covariance", as_tree(covariance))


def read_result(path: Path) -> Covariance:
    tree = files.read(path, "covariance")
    with files.decoding(path):
        if is_old(tree.attributes):
            return result_in(tree)
        covariance: Covariance = record_in(tree, covariance_layout(labelled(tree.attributes["made_by"]).details))
        return covariance

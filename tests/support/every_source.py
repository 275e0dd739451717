"""A small job of each source, with one way to say the same things to them all."""

from typing import ClassVar

import numpy as np

from tests.support.helpers import Project, lognormal
from tests.support.small_skies import EDGES, cap, peaked, write_map
from tests.support.small_surveys import SurveyProject, seen, seen_randoms


class OfBoxes(Project):
    noun = "boxes"
    other_measuring: ClassVar = {"input": {"box_size": 500.0}}
    narrower: ClassVar = {"bins": {"hard": [4, 7]}}

    def file(self, index):
        """The one after which the job is named."""
        return self.box(index)

    def simulate(self, index, seed=None):
        self.file(index).parent.mkdir(parents=True, exist_ok=True)
        np.save(self.file(index), lognormal(22, index if seed is None else seed))
        return self


class OfFields(OfBoxes):
    def __init__(self, folder, capsys=None):
        super().__init__(folder, capsys)
        self.set(
            input={"paths": None, "fields": {name: {"paths": f"sims/*/{name}.npy"} for name in ("delta", "other")}}
        )

    def simulate(self, index, seed=None):
        delta = np.load(super().simulate(index, seed).file(index))
        np.save(self.file(index).with_name("other.npy"), 0.6 * delta + 0.3 * lognormal(22, 100 + (seed or index)))
        return self


class OfSurveys(SurveyProject):
    noun = "surveys"
    other_measuring: ClassVar = {"input": {"Omega_m": 0.32}}
    narrower: ClassVar = {"bins": {"ells": [0, 2], "k_max": 0.08}}

    def __init__(self, folder, capsys=None):
        super().__init__(folder, capsys)
        self.write_points("randoms.fits", seen_randoms())

    def file(self, index):
        return self.folder / f"mock{index}/galaxies.fits"

    def simulate(self, index, seed=None):
        return self.write_points(self.file(index), seen(index if seed is None else seed))


class OfSkies(Project):
    noun = "skies"
    other_measuring: ClassVar = {"input": {"noise": 0.5}}

    def __init__(self, folder, capsys=None):
        super().__init__(folder, capsys)
        self.settings = {"input": {"paths": "skies/*/kappa.fits", "mask": "mask.fits"}}
        write_map(folder / "mask.fits", cap(0.6))
        self.set(covariance={"ell_edges": EDGES})

    def file(self, index):
        return self.folder / f"skies/{index}/kappa.fits"

    def simulate(self, index, seed=None):
        write_map(self.file(index), peaked(index if seed is None else seed))
        return self


SOURCES = {"boxes": OfBoxes, "fields": OfFields, "surveys": OfSurveys, "skies": OfSkies}

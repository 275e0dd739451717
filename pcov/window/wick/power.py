"""The Gaussian term of any two power spectra in their windows, and what Gaussian fields give to their local power."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import product

import numpy as np

from pcov.window.convolution import WHITE, with_pairs_scaled
from pcov.window.overlap_integral import OverlapIntegral
from pcov.window.wick.ends import Ends
from pcov.window.wick.spectra import Pair, SpectrumPart, crossed, direct, in_either_order
from pcov.window.window import Window

Wave = Callable[[np.ndarray], np.ndarray]  # j₀(qs) at each s, averaged over some soft modes
_Leg = tuple[int, int | None]  # a part's place, and that of any wave by which it is averaged over |p − q|
_ONE_FIELD = "", ""


class PowerIntegral:
    """For rows in these bins and multipoles. Spectra are on the grid `K`, and each result is [row, row'].

    `box_volume` is that of the estimator's lattice, if it is known.
    """

    def __init__(
        self,
        ends: Ends,
        spectra: Mapping[Pair, Sequence[SpectrumPart]],
        k_edges: np.ndarray,
        ells: tuple[int, ...],
        box_volume: float | None,
        waves: Sequence[Wave] = (),
    ) -> None:
        self._ends, self._waves = ends, waves
        self._integral = OverlapIntegral(ends.s, k_edges, ells, box_volume)
        self._rows = len(ells) * (len(k_edges) - 1)
        self._parts = [part for parts in spectra.values() for part in parts]
        places = iter(range(len(self._parts)))
        self._places = {pair: [next(places) for _ in parts] for pair, parts in spectra.items()}

        coloured: dict[_Leg, np.ndarray] = {}
        for place, part in enumerate(self._parts):
            if part.spectrum is not None:
                coloured[place, None] = part.spectrum
                # The mean of P(|p − q|) over the soft modes is the spectrum of ξ(s) j₀(qs). Shot noise stays as it is.
                free_leg = part.spectrum if part.lost is None else part.spectrum - part.lost
                coloured |= {(place, index): with_pairs_scaled(free_leg, wave) for index, wave in enumerate(waves)}
        self._white, *transforms = self._integral.transforms(WHITE, *coloured.values())  # (G15)
        self._coloured = dict(zip(coloured, transforms, strict=True))

    @classmethod
    def of_one_field(
        cls,
        window: Window,
        parts: Sequence[SpectrumPart],
        k_edges: np.ndarray,
        ells: tuple[int, ...],
        box_volume: float | None,
        waves: Sequence[Wave] = (),
    ) -> "PowerIntegral":
        ends = Ends.of(window)
        assert ends is not None
        return cls(ends, {_ONE_FIELD: parts}, k_edges, ells, box_volume, waves)

    def gaussian(self, one: Pair = _ONE_FIELD, other: Pair = _ONE_FIELD) -> np.ndarray:
        """Equation (J5) with the lattice's term. For one field that is (G2)."""
        overlaps = defaultdict[tuple[_Leg, _Leg], np.ndarray](lambda: np.zeros(self._ends.one_end.shape[2:]))
        for pairing, table in ((direct, self._ends.one_end), (crossed, self._ends.both_ends)):
            for first, second in self._parts_of(*pairing(one, other)):
                overlap = table[self._parts[first].end, self._parts[second].end]
                # Either spectrum may go with either row.
                overlaps[(first, None), (second, None)] += overlap / 2
                overlaps[(second, None), (first, None)] += overlap / 2
        in_window = sum(self._pairing(self._integral.on_steps(each), *legs) for legs, each in overlaps.items())

        # Equation (G21). The crossed pairing has its weights on unrelated lines of sight.
        of_direct = self._lattice(*direct(one, other))
        of_crossed = of_direct if one[0] == one[1] else self._lattice(*crossed(one, other))
        lattice = of_direct + (2 * self._integral.aligned(self._ends.alignment) - 1) * of_crossed
        return in_window + lattice

    def disconnected(self, one: Pair = _ONE_FIELD, other: Pair = _ONE_FIELD) -> np.ndarray:
        """Equation (G5), as [wave, row, row']. Each pair's first field is the held leg."""
        on_steps = self._integral.on_steps
        # Periodic images are so far off that j₀(qs) has faded. That leaves the direct pairing.
        matrices = np.zeros((len(self._waves), self._rows, self._rows)) + self._lattice(*direct(one, other))
        for held, free in self._parts_of(*direct(one, other)):
            overlap = on_steps(self._ends.one_end[self._parts[held].end, self._parts[free].end])
            for index, matrix in enumerate(matrices):
                either_row = self._pairing(overlap, (held, None), (free, index))
                matrix += (either_row + either_row.T) / 2
        for first, second in self._parts_of(*crossed(one, other)):
            overlap = on_steps(self._ends.both_ends[self._parts[first].end, self._parts[second].end])
            for wave, matrix in zip(self._waves, matrices, strict=True):
                j0_qs = wave(self._integral.s)[:, None, None]
                matrix += self._pairing(j0_qs * overlap, (first, None), (second, None))
        return matrices

    def _parts_of(self, first: Pair, second: Pair) -> list[tuple[int, int]]:
        """The places of each part of one spectrum with each of the other."""
        own, others = (in_either_order(self._places, pair) or [] for pair in (first, second))
        return list(product(own, others))

    def _xi(self, leg: _Leg) -> np.ndarray:
        """[row, s, order]."""
        white = self._parts[leg[0]].white
        if not white:
            return self._coloured[leg]
        return self._coloured.get(leg, 0.0) + white * self._white

    def _pairing(self, overlap: np.ndarray, first: _Leg, second: _Leg) -> np.ndarray:
        """Equation (G20), for two parts."""
        return self._integral.of_pairing(overlap, self._xi(first), self._xi(second))

    def _lattice(self, first: Pair, second: Pair) -> np.ndarray | float:
        """One pairing's half of equation (G6), for lines of sight that are aligned."""
        if not self._parts_of(first, second):
            return 0.0
        return self._integral.beyond_ball(self._whole(first), self._whole(second)) / 2

    def _whole(self, pair: Pair) -> tuple[np.ndarray, np.ndarray]:
        """The spectrum with its shot noise, and the ξ of that."""
        spectrum, xi = np.zeros(WHITE.shape), np.zeros(self._white.shape)
        for place in in_either_order(self._places, pair) or ():
            part = self._parts[place]
            volume = self._ends.integrals[part.end]
            spectrum += volume * (part.white * WHITE + (0.0 if part.spectrum is None else part.spectrum))
            xi += volume * self._xi((place, None))
        return spectrum, xi

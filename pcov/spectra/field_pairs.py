"""The pairs of several fields, in the order of a data vector: (0, 0), (0, 1), ..., (1, 1), ..."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class FieldPairs:
    fields: int

    def __len__(self) -> int:
        return self.fields * (self.fields + 1) // 2

    @property
    def members(self) -> np.ndarray:
        """[(first, second), pair]."""
        return np.array(np.triu_indices(self.fields))

    @property
    def places(self) -> np.ndarray:
        """[field, field]: the index of their pair."""
        first, second = self.members
        places = np.empty((self.fields, self.fields), int)
        places[first, second] = places[second, first] = np.arange(len(self))
        return places

    @property
    def autos(self) -> np.ndarray:
        return np.diag(self.places)

    def symmetric_part(self, ordered: np.ndarray) -> np.ndarray:
        """From [..., field, field] to [..., pair]."""
        first, second = self.members
        return (ordered[..., first, second] + ordered[..., second, first]) / 2

    def as_matrix(self, values: np.ndarray) -> np.ndarray:
        """From [..., pair] to [..., field, field]."""
        return values[..., self.places]

    def mean_of_both(self, values: np.ndarray) -> np.ndarray:
        """From [..., field] to [..., pair]."""
        return values[..., self.members].mean(axis=-2)

    def mixed(self, mixing: np.ndarray) -> np.ndarray:
        """Γ of equation (M10), as [..., AB, CD]: from the spectra of some fields to those of their combinations.

        `mixing` is Λ, as [..., new field, old field].
        """
        a, b = self.members[:, :, None]  # down the rows
        c, d = self.members  # along the columns
        both_orders = mixing[..., a, c] * mixing[..., b, d] + mixing[..., a, d] * mixing[..., b, c]
        return both_orders / (1 + (c == d))

    def wick(self, products: np.ndarray) -> np.ndarray:
        """[..., AB, CD]: (P^AC P^BD + P^AD P^BC)/2, from the products [..., pair, pair] of any two spectra."""
        a, b = self.members[:, :, None]  # down the rows
        c, d = self.members  # along the columns
        pair = self.places
        return (products[..., pair[a, c], pair[b, d]] + products[..., pair[a, d], pair[b, c]]) / 2

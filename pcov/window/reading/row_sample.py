"""An even sample of the rows of any number of tables, in memory that does not grow with them."""

from itertools import chain

import numpy as np

from pcov.parallel.group import Group

SurveyRows = dict[str, np.ndarray]  # by role; "file" counts the tables
_SEED = list(b"sample of randoms")  # not a small number, with which the randoms may themselves have been drawn


class RowSample:
    """Each row draws a lot, and the `most` lowest are kept.

    Each rank reads a share of every table. A row's lot is the same whoever reads it, and so is the sample.
    """

    def __init__(self, most: float, group: Group) -> None:
        self._most, self._group, self._kept = most, group, list[SurveyRows]()
        self._tables, self._rows_before, self._offered, self._limit = 0, 0, 0, 1.0

    def share_of_next_table(self, rows: int) -> range:
        own = self._group.share(rows)
        self._random = np.random.Generator(np.random.PCG64(_SEED).advance(self._rows_before + own.start))
        self._tables, self._rows_before = self._tables + 1, self._rows_before + rows
        return own

    def offer(self, chunk: SurveyRows, wanted: np.ndarray) -> None:
        """The next rows of that share, of which only the `wanted` count."""
        lots, table = self._random.random(len(wanted)), np.full(len(wanted), self._tables - 1, np.int16)
        self._offered += int(np.count_nonzero(wanted))
        self._kept.append(taken(chunk | {"lot": lots, "file": table}, wanted & (lots <= self._limit)))
        if sum(len(part["lot"]) for part in self._kept) > 1.5 * self._most:
            self._kept = [self._lowest(self._kept)]
            self._limit = self._kept[0]["lot"].max()

    def rows(self) -> SurveyRows | None:
        """In the tables' order, on every rank. None if there are none."""
        if not (offered := sum(self._group.gather(self._offered))):
            return None
        if self._group.size == 1:
            return self._lowest(self._kept)
        enough = (self._most + 10 * np.sqrt(self._most)) / offered  # so that little more than the sample travels
        from_ranks = self._group.gather([taken(part, part["lot"] < enough) for part in self._kept])
        rows = self._lowest(list(chain(*from_ranks)))
        order = np.argsort(rows["file"], kind="stable")
        return {role: values[order] for role, values in rows.items()}

    def _lowest(self, parts: list[SurveyRows]) -> SurveyRows:
        rows = {role: np.concatenate([part[role] for part in parts]) for role in parts[0]}
        if len(lots := rows["lot"]) <= self._most:
            return rows
        return taken(rows, lots < np.partition(lots, int(self._most))[int(self._most)])


def taken(rows: SurveyRows, wanted: np.ndarray) -> SurveyRows:
    places = np.flatnonzero(wanted)
    return {role: values.take(places, 0) for role, values in rows.items()}


def share_sampled(rows: SurveyRows) -> float:
    """Of all the rows that count. The lots are even from 0 to 1, so it is about the highest that was kept."""
    return float(rows["lot"].max())

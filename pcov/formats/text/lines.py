"""A text file in blocks of whole lines, in any encoding and with any line ends."""

import codecs
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pcov.errors import InputError
from pcov.formats.file_access import is_gzipped, unpacked
from pcov.formats.text import cells
from pcov.formats.text.decoding import recognised
from pcov.formats.text.number_kernels import first_kinds

BLOCK = 1 << 20  # bytes
_SAMPLE = 1 << 16  # bytes, from which the encoding is told
_WIDE = {"utf_16_le": "<u2", "utf_16_be": ">u2", "utf_32_le": "<u4", "utf_32_be": ">u4"}
_FEED, _RETURN = b"\n\r"
_EMPTY, _ROW, _DOUBTFUL = 1, 2, 3
_KINDS = np.full(256, _DOUBTFUL, np.uint8)
_KINDS[33:127], _KINDS[[_FEED, _RETURN]] = _ROW, _EMPTY
_KINDS[list(cells.COMMENT_SIGNS.encode())], _KINDS[list(cells.FILLERS.encode())] = _DOUBTFUL, 0


def _unit_of(encoding: str) -> np.dtype:
    return np.dtype(_WIDE.get(encoding, "u1"))


@dataclass(frozen=True, eq=False)
class LineBlock:
    offset: int
    raw: bytes
    encoding: str
    codes: np.ndarray  # a byte for each unit of the encoding, which is right for ASCII
    starts: np.ndarray
    ends: np.ndarray

    @property
    def unit(self) -> int:
        return _unit_of(self.encoding).itemsize

    @property
    def stop(self) -> int:
        return self.offset + (int(self.ends[-1]) + 1) * self.unit

    def offset_of(self, line: int) -> int:
        return self.offset + int(self.starts[line]) * self.unit

    def text(self, line: int) -> str:
        unit = self.unit
        raw = self.raw[self.starts[line] * unit : self.ends[line] * unit]
        return raw.decode(self.encoding, errors="replace").replace("\ufeff", "")

    def rows(self) -> np.ndarray:
        """The lines that are neither empty nor comments."""
        first_kinds(self.codes, self.starts, _KINDS, kinds := np.empty(len(self.starts), np.uint8))
        for line in np.flatnonzero(kinds == _DOUBTFUL):
            kinds[line] = _ROW if cells.content(self.text(int(line))) else _EMPTY
        return np.flatnonzero(kinds == _ROW)


@dataclass(frozen=True)
class TextFile:
    path: Path
    encoding: str
    gzipped: bool

    @classmethod
    def of(cls, path: Path) -> "TextFile | None":
        """None if it is not text."""
        start = cls(path, "", gzipped := is_gzipped(path)).read(0, _SAMPLE)
        while len(start) > _SAMPLE // 2 and not start[-2:].isascii():
            start = start[:-4]  # the sample must not end within a character
        match = recognised(start)
        if "\0" in str(match):
            return None
        encoding = match.encoding
        if encoding in ("utf_16", "utf_32"):  # later blocks have no byte-order mark
            encoding += "_le" if start.startswith(codecs.BOM_LE) else "_be"
        return cls(path, encoding, gzipped)

    def read(self, offset: int, size: int) -> bytes:
        if self.gzipped:
            return unpacked(self.path, offset, size)
        with self.path.open("rb") as file:
            file.seek(offset)
            return file.read(size)

    def blocks(self, offset: int = 0) -> Iterator[LineBlock]:
        unit = _unit_of(self.encoding)
        while raw := self.read(offset, BLOCK):
            if len(raw) < BLOCK:
                raw = raw[: len(raw) - len(raw) % unit.itemsize] + "\n".encode(self.encoding)
            codes = np.frombuffer(raw, unit)
            if unit.itemsize > 1:
                codes = np.frombuffer(np.minimum(codes, 255).astype(np.uint8).tobytes(), np.uint8)
            controls = np.flatnonzero(codes <= _RETURN)
            if not len(ends := controls[_KINDS[codes[controls]] == _EMPTY]):
                raise InputError(f"{self.path} has a line of over {BLOCK:,} bytes: give a row for each object")
            yield (block := LineBlock(offset, raw, self.encoding, codes, np.append(0, ends[:-1] + 1), ends))
            offset = block.stop

    def line_number(self, offset: int) -> int:
        feeds = returns = 0
        for block in self.blocks():
            if block.offset >= offset:
                break
            before = block.codes[block.ends[block.ends < (offset - block.offset) // block.unit]]
            feeds, returns = feeds + int((before == _FEED).sum()), returns + int((before == _RETURN).sum())
        return 1 + (feeds or returns)

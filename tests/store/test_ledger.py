"""The ledger's files, read while other jobs replace them."""

import errno
from pathlib import Path

import pytest

from pcov.store.ledger import Ledger, Manifest


def failing_reads(monkeypatch, count, code=errno.ESTALE):
    """As on NFS, where the file is replaced between its opening and its reading."""
    errors, read = [OSError(code, "the read failed")] * count, Path.read_text

    def read_text(path, **how):
        if errors:
            raise errors.pop()
        return read(path, **how)

    monkeypatch.setattr(Path, "read_text", read_text)


def test_a_stale_handle_is_opened_again(tmp_path, monkeypatch):
    (ledger := Ledger(tmp_path)).write_manifest(["*.npy"], ["a.npy"], ["b.npy"])
    ledger.record_failure("a.npy", "it is cut short")
    failing_reads(monkeypatch, 2)
    ledger.write_manifest(["*.npy"], ["a.npy"], ["c.npy"])
    assert ledger.read_manifest() == Manifest(["*.npy"], ["a.npy"], ["b.npy", "c.npy"])
    failing_reads(monkeypatch, 2)
    assert ledger.failure("a.npy") == "it is cut short"


def test_a_manifest_that_stays_stale_counts_as_absent_but_other_errors_show(tmp_path, monkeypatch):
    (ledger := Ledger(tmp_path)).write_manifest(["*.npy"], ["a.npy"], [])
    failing_reads(monkeypatch, 100)
    assert ledger.read_manifest() == Manifest()
    failing_reads(monkeypatch, 1, errno.EIO)
    with pytest.raises(OSError, match="the read failed"):
        ledger.read_manifest()

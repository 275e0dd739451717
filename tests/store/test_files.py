"""The checksum, and what is said of a file that is not what was asked for."""

import pickle
from functools import cache

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pcov
from tests.released.stored import assert_alike
from tests.support.small_fields import joint_box


@cache
def result():
    return pcov.estimate([joint_box(seed) for seed in range(3)], window="periodic")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    pcov.save(joint_box(0), path := tmp_path_factory.mktemp("stored") / "box.h5")
    return path


@given(st.floats(0, 1), st.sampled_from([8, 512, 4096]))
def test_a_file_with_zeros_anywhere_is_refused_unless_it_holds_the_same(stored, place, size):
    content = bytearray(stored.read_bytes())
    start = int(place * (len(content) - size))
    content[start : start + size] = bytes(size)
    (damaged := stored.with_name("damaged.h5")).write_bytes(content)
    try:
        found = pcov.load_measurement(damaged)
    except pcov.PcovError as error:
        assert "damaged.h5" in str(error)
    else:
        assert_alike(found, joint_box(0))


def test_a_file_may_be_compressed_but_not_edited(stored, tmp_path):
    def copy(name, item):
        twin = (
            packed.create_group(name)
            if isinstance(item, h5py.Group)
            else packed.create_dataset(name, data=item[()], compression="gzip" if item.shape else None)
        )
        twin.attrs.update(item.attrs)

    with h5py.File(stored) as file, h5py.File(tmp_path / "packed.h5", "w") as packed:
        packed.attrs.update(file.attrs)
        file.visititems(copy)
    assert_alike(pcov.load_measurement(tmp_path / "packed.h5"), joint_box(0))
    with h5py.File(tmp_path / "packed.h5", "r+") as file:
        file["fields/0"].attrs["box_size"] = 401.0
    with pytest.raises(pcov.PcovError, match="checksum"):
        pcov.load_measurement(tmp_path / "packed.h5")


def test_a_sound_file_of_another_kind_is_named_for_what_it_is(stored, tmp_path):
    pcov.export(result(), tmp_path / "c.npz")
    pcov.export(result(), tmp_path / "c.txt")
    pcov.export(result(), tmp_path / "c.h5")
    pcov.save(result(), tmp_path / "covariance.h5")
    (tmp_path / "box.pkl").write_bytes(pickle.dumps(joint_box(0)))
    (tmp_path / "pcov.toml").touch()
    for load, path, words in (
        (pcov.load, tmp_path / "c.npz", "an export"),
        (pcov.load, tmp_path / "c.txt", "an export"),
        (pcov.load, tmp_path / "c.h5", "not a pcov covariance"),
        (pcov.load, stored, "pcov.load_measurement opens"),
        (pcov.load_measurement, tmp_path / "covariance.h5", "pcov.load opens"),
        (pcov.load_measurement, tmp_path / "box.pkl", "pickle.load"),
        (pcov.load_measurement, tmp_path / "pcov.toml", "a configuration"),
    ):
        with pytest.raises(pcov.PcovError, match=words) as refusal:
            load(path)
        assert "delete" not in str(refusal.value) and "damaged" not in str(refusal.value)
    np.testing.assert_array_equal(pcov.load(tmp_path).total, result().total)


def test_nothing_but_pcovs_own_file_is_saved_over(tmp_path):
    with h5py.File(tmp_path / "snapshot.h5", "w") as file:
        file["positions"] = np.zeros((3, 3))
    with pytest.raises(pcov.PcovError, match="choose another name"):
        pcov.save(result(), tmp_path / "snapshot.h5")


def test_a_pickle_of_today_comes_back_whole():
    for record in (joint_box(0), result()):
        assert_alike(pickle.loads(pickle.dumps(record)), record)

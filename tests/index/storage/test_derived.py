"""A derived file gives back what was written, or less, but never anything else."""

import numpy as np
import pytest

from songkin.index.storage.derived import UNUSABLE, DerivedFile


@pytest.fixture
def file(tmp_path):
    file = DerivedFile(tmp_path / "derived", version=7)
    file.write([["two\nlines", 0.1], [np.float32(0.1), np.True_]], made_from="this")
    return file


def test_state_and_records_come_back_exactly(file):
    assert file.read() == ({"version": 7, "made_from": "this"}, [["two\nlines", 0.1], [float(np.float32(0.1)), True]])


def test_another_version_is_unusable(file):
    with pytest.raises(UNUSABLE):
        file._replace(version=8).read()


def test_a_record_that_a_crash_cut_short_costs_only_itself(file):
    before, (_, records) = file.path.read_bytes(), file.read()
    file.append(123456)
    whole = file.path.read_bytes()
    for length in range(len(before), len(whole)):
        file.path.write_bytes(whole[:length])
        file.append("later")
        assert file.read()[1] == [*records, "later"]

import pytest

from studies.archive.kills import study


@pytest.mark.parametrize(("on_s3", "kills"), [(False, 4), (True, 2)])
def test_killing_processes_while_they_archive_loses_and_repeats_nothing(tmp_path, on_s3, kills):
    done, faults = study(tmp_path, kills, 0, on_s3)
    assert faults == []
    assert done.pop("recordings") > 0 and done.total() == kills

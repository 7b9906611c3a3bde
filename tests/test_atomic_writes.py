import pytest

from optran_xr.atomic_writes import written_whole


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    target = tmp_path / "report.html"
    target.write_text("old")

    def fail_halfway():
        with written_whole(target) as draft:
            draft.write_text("ne")
            raise OSError("No space left on device")

    with pytest.raises(OSError, match="No space"):
        fail_halfway()
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_text() == "old"


def test_a_store_and_a_file_replace_each_other(tmp_path):
    target = tmp_path / "trace"
    target.write_text("table")
    with written_whole(target) as draft:
        draft.mkdir()
        (draft / "zarr.json").write_text("{}")
    assert [file.name for file in target.iterdir()] == ["zarr.json"]

    with written_whole(target) as draft:
        draft.write_text("table again")
    assert target.read_text() == "table again"
    assert list(tmp_path.iterdir()) == [target]


def test_a_users_folder_is_never_replaced(tmp_path):
    notes = tmp_path / "folder" / "notes.txt"
    notes.parent.mkdir()
    notes.write_text("mine")
    with pytest.raises(OSError, match="folder"), written_whole(notes.parent) as draft:
        draft.write_text("ours")
    assert notes.read_text() == "mine"

import os

import pytest

from ader_stream.files.disk import write_safely, write_together


def test_a_file_is_synced_before_it_gets_its_name_and_its_folder_after(tmp_path, monkeypatch):
    """A kill cannot show a missing sync. Only a power cut would."""
    path, synced, real_sync = tmp_path / "new" / "file", [], os.fsync

    def sync(descriptor):
        real_sync(descriptor)
        synced.append((os.fstat(descriptor).st_ino, path.exists()))

    monkeypatch.setattr(os, "fsync", sync)
    write_safely(path, b"rows")
    above, file, folder = (each.stat().st_ino for each in (tmp_path, path, path.parent))
    assert synced == [(above, False), (file, False), (folder, True)]


def test_files_written_together_are_all_synced_before_any_gets_its_name(tmp_path, monkeypatch):
    paths, synced = [tmp_path / "a", tmp_path / "b"], []
    monkeypatch.setattr(
        os, "fsync", lambda file: synced.append((os.fstat(file).st_ino, sum(map(os.path.exists, paths))))
    )
    write_together(zip(paths, (b"1", b"2"), strict=True))
    first, second, folder = (each.stat().st_ino for each in (*paths, tmp_path))
    assert synced == [(first, 0), (second, 0), (folder, 2)]
    assert [path.read_bytes() for path in paths] == [b"1", b"2"]


def test_one_file_that_cannot_be_written_leaves_the_others_as_they_were(tmp_path):
    (old := tmp_path / "a").write_bytes(b"old")
    with pytest.raises(FileNotFoundError):
        write_together([(old, b"new"), (tmp_path / "moved" / "b", b"new")])
    assert list(tmp_path.iterdir()) == [old]
    assert old.read_bytes() == b"old"

import os

from ader_stream.files.disk import write_safely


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

import errno
import os
import stat
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import pytest

from pvrf_sim.basics.file_replacement import replace_file, replacing

posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX files")


def test_a_failed_write_keeps_the_old_file_and_names_it(tmp_path):
    path = tmp_path / "new folder" / ("long" * 60 + ".csv")
    replace_file(path, "old τ\r\n")
    with pytest.raises(OSError, match="No space") as caught, replacing(path) as file:
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert caught.value.filename == str(path)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == "old τ\r\n".encode()


@posix
def test_a_link_and_the_permissions_are_kept(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(0o640)
    link.symlink_to(real)
    replace_file(link, b"new")
    assert link.is_symlink()
    assert (real.read_bytes(), stat.S_IMODE(real.stat().st_mode)) == (b"new", 0o640)


@posix
def test_a_pipe_is_written_in_place(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor() as threads:
        received = threads.submit(pipe.read_bytes)
        replace_file(pipe, b"rows")
    assert (received.result(), pipe.is_fifo()) == (b"rows", True)


def test_a_system_that_cannot_sync_a_folder_still_saves(tmp_path):
    with patch("os.open", side_effect=PermissionError):
        replace_file(tmp_path / "file", b"abc")
    assert (tmp_path / "file").read_bytes() == b"abc"

"""Who is writing a store: told by a lock on its folder, or by a lease on a share that cannot lock."""

import fcntl
import json
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

from ader_stream.errors import AderError, InputError
from ader_stream.files.disk import CANNOT_LOCK

LEASE = ".ader-lease"
RENEWAL = 2.0  # s
EXPIRY = 60.0  # s: long enough for a share that stalls, and for clocks that differ a little


class Lock:
    """The right to write a folder. It ends with the process, however that ends."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._released = folder, threading.Event()
        self._renewer: threading.Thread | None = None
        self._descriptor = os.open(folder, os.O_RDONLY)
        try:
            if not self._acquire():
                raise InputError(f"Another run is writing {folder}. Wait for it to end, or choose another --out.")
        except BaseException:
            os.close(self._descriptor)
            raise

    def require_in_place(self) -> None:
        """Fail if the folder's name no longer leads to the folder that was locked."""
        with suppress(FileNotFoundError, NotADirectoryError):
            if os.path.samestat(os.fstat(self._descriptor), self._folder.stat()):
                return
        raise AderError(
            f"{self._folder} was moved or deleted while it was being written. "
            "Put it back and go on with --resume, or run the scan again."
        )

    def release(self) -> None:
        self._released.set()
        if self._renewer is not None:
            self._renewer.join()
            with suppress(OSError):
                os.unlink(LEASE, dir_fd=self._descriptor)
        os.close(self._descriptor)

    def _acquire(self) -> bool:
        # A reader that asks `is_locked` holds the lock for an instant, so try a few times.
        for _ in range(10):
            if (locked := _try_lock(self._descriptor, fcntl.LOCK_EX)) is not False:
                break
            time.sleep(0.02)
        leased = _is_leased(self._folder)
        if locked is False or leased:
            return False
        if leased is not None:
            (self._folder / LEASE).unlink(missing_ok=True)
        return locked or self._take_lease()

    def _take_lease(self) -> bool:
        try:
            with (self._folder / LEASE).open("x") as file:
                json.dump({"machine": _machine(), "process": os.getpid()}, file)
        except FileExistsError:
            return False
        except OSError:
            if os.access(self._folder, os.W_OK):
                raise
            return True  # A store that cannot be written can still be looked at.
        self._renewer = threading.Thread(target=self._renew, name="ader-lease", daemon=True)
        self._renewer.start()
        return True

    def _renew(self) -> None:
        while not self._released.wait(RENEWAL):
            with suppress(OSError):
                os.utime(LEASE, dir_fd=self._descriptor)


def is_locked(folder: Path) -> bool | None:
    """Whether a run is writing the folder now. None if there is no lease, and a lock cannot be seen from here."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        free = _try_lock(descriptor, fcntl.LOCK_SH)
    finally:
        os.close(descriptor)
    if free is False:
        return True
    # NFS may grant a reader's lock and refuse a writer's, so the lease counts either way.
    leased = _is_leased(folder)
    return False if leased is None and free else leased


def is_recent(path: Path) -> bool:
    """Whether a file was written within the time for which a lease lasts."""
    try:
        return time.time() - path.stat().st_mtime < EXPIRY
    except OSError:
        return False


def _try_lock(descriptor: int, kind: int) -> bool | None:
    """None where the file system cannot lock."""
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError as error:
        if error.errno not in CANNOT_LOCK:
            raise
        return None
    return True


def _is_leased(folder: Path) -> bool | None:
    """Whether the folder's lease is in force, or None if it has none."""
    try:
        holder = json.loads((folder / LEASE).read_bytes())
        if holder["machine"] == _machine() and not _is_alive(holder["process"]):
            return False
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError):
        pass  # It is being written, or is not ours to read. Its age still tells.
    return is_recent(folder / LEASE)


def _machine() -> str:
    """Where this process's number is valid. Containers may share a host's name, but not its numbers."""
    try:
        return f"{socket.gethostname()} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return socket.gethostname()


def _is_alive(process: int) -> bool:
    try:
        os.kill(process, 0)  # Signal 0 only asks.
    except ProcessLookupError:
        return False
    return True

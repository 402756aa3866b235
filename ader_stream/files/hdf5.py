"""The datasets of an HDF5 file, with those that it takes from files in its own folder."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ader_stream.errors import InputError, extra_needed
from ader_stream.files.disk import CANNOT_LOCK

MOST_LINKS, MAX_DEPTH = 100_000, 32
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class Unreadable:
    """Stands for a dataset that cannot be read as it is. That matters only if it is the one that is wanted."""

    def __init__(self, dataset: Any, reason: str) -> None:
        self._dataset, self._reason = dataset, reason

    def __getattr__(self, name: str) -> Any:
        return getattr(self._dataset, name)

    def __getitem__(self, index: Any) -> Any:
        raise InputError(self._reason)

    def __array__(self, *how: Any, **options: Any) -> Any:
        raise InputError(self._reason)


def is_hdf5(path: Path) -> bool:
    """Whether a file is HDF5, as NetCDF-4 and MATLAB v7.3 are. It may start after 512 bytes times a power of two."""
    with path.open("rb") as file:
        for place in (0, *(2**power for power in range(9, path.stat().st_size.bit_length()))):
            file.seek(place)
            if file.read(len(_SIGNATURE)) == _SIGNATURE:
                return True
    return False


def read_hdf5(path: Path) -> dict[str, Any]:
    """Its datasets by name, unread."""
    try:
        import h5py
    except ImportError as error:
        raise extra_needed("hdf5", f"Reading {path}") from error
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        if error.errno not in CANNOT_LOCK:
            raise
        file = h5py.File(path, "r", locking=False)
    broken: list[str] = []
    found = dict(_datasets(file, "", path, set(), broken))
    if broken and not any(len(each.shape or ()) == 3 for each in found.values()):
        raise InputError(broken[0])
    for name, dataset in found.items():
        if reason := _missing_part(dataset, name) or _missing_filter(dataset, name):
            found[name] = Unreadable(dataset, f"In {path}, {reason}")
    return found


def _datasets(group: Any, prefix: str, path: Path, seen: set[Any], broken: list[str]) -> Iterator[tuple[str, Any]]:
    """Each once, however many links lead to it. Why a link to another file cannot be followed is added to `broken`."""
    import h5py

    links = {name: group.get(name, getlink=True) for name in group if not name.startswith("#")}
    # A dataset's own name comes before any alias of it.
    for name in sorted(links, key=lambda name: not isinstance(links[name], h5py.HardLink)):
        if isinstance(link := links[name], h5py.SoftLink):
            continue
        if isinstance(link, h5py.ExternalLink) and (problem := _problem_with(link.filename, group)):
            broken.append(f"In {path}, '{prefix}{name}' is a link to {problem}")
            continue
        if (item := group.get(name)) is None or item.id in seen:
            continue
        seen.add(item.id)
        if len(seen) > MOST_LINKS or prefix.count("/") > MAX_DEPTH:
            raise InputError(f"{path} has over {MOST_LINKS:,} objects or {MAX_DEPTH} levels. Save the cube by itself.")
        if isinstance(item, h5py.Group):
            yield from _datasets(item, f"{prefix}{name}/", path, seen, broken)
        elif isinstance(item, h5py.Dataset):
            yield prefix + name, item


def _problem_with(other: str, item: Any) -> str | None:
    """A file may not make us read whatever it names, and HDF5 gives fill values for a part that is not there."""
    folder = Path(item.file.filename).resolve().parent
    if other == ".":
        return None
    if not (folder / other).resolve().is_relative_to(folder):
        return f"another file, {other}, outside its folder. Save the cube in one file, or its parts beside it."
    return None if (folder / other).is_file() else f"another file, {other}, which is not there. Put it in {folder}."


def _missing_part(dataset: Any, name: str) -> str | None:
    import h5py

    if dataset.external:
        return f"'{name}' keeps its samples in other files, which are not read. Save the cube in one file."
    for part in dataset.virtual_sources() if dataset.is_virtual else ():
        if problem := _problem_with(part.file_name, dataset):
            return f"the virtual dataset '{name}' has a part in {problem}"
        own = Path(dataset.file.filename)
        with h5py.File(own if part.file_name == "." else own.resolve().parent / part.file_name, "r") as file:
            plain = isinstance(file.get(part.dset_name, getlink=True), h5py.HardLink) and file[part.dset_name]
            if not plain or plain.external or plain.is_virtual:
                return f"the virtual dataset '{name}' needs a plain '{part.dset_name}' in {part.file_name}. Mend that."
            if reason := _missing_filter(plain, name):
                return reason
    return None


def _missing_filter(dataset: Any, name: str) -> str | None:
    import h5py

    layout = dataset.id.get_create_plist()
    for number, *_ in map(layout.get_filter, range(layout.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            with suppress(ImportError):
                import hdf5plugin  # noqa: F401  Importing it registers Blosc, LZ4, Zstandard, bitshuffle and others.
        if not h5py.h5z.filter_avail(number):
            return f"'{name}' is compressed with HDF5's filter {number}. Install hdf5plugin, or save it with gzip."
    return None

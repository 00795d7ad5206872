"""The folder of model files. The version that a file replaces is kept under `previous`."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from forecasting.description import Description, EstimatorDescription, read_description
from forecasting.settings import ForecastError

PREVIOUS = "previous"
_SUFFIX = ".safetensors"


def model_files(folder: Path) -> list[Path]:
    return sorted(folder.glob(f"*{_SUFFIX}"))


def file_versions(folder: Path) -> dict[str, tuple[int, int]]:
    """Returns each model file's modification time and inode, by its name."""
    versions = {}
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.endswith(_SUFFIX):
                with suppress(OSError):  # removed since it was listed
                    versions[entry.name] = entry.stat().st_mtime_ns, entry.inode()
    return versions


def descriptions(folder: Path) -> dict[Path, Description | EstimatorDescription | str]:
    """Returns each model file's description, or the text of what is wrong with it."""
    by_path: dict[Path, Description | EstimatorDescription | str] = {}
    for path in model_files(folder):
        try:
            by_path[path] = read_description(path)
        except ForecastError as error:
            by_path[path] = str(error)
    return by_path


def previous(path: Path) -> Path:
    """Returns where the previous version of a model file is kept."""
    return path.parent / PREVIOUS / path.name


def store_model_file(path: Path, content: bytes) -> Path:
    """Writes a model file, keeps the one that it replaces as the previous version, and returns the path.

    The write is atomic, so a running worker sees either the old file or the whole new one.
    """
    if path.exists() and path.read_bytes() == content:
        return path
    previous(path).parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}.partial")
    with partial.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    if path.exists():
        shutil.copyfile(path, previous(path))
    return partial.replace(path)


def restore(path: Path) -> None:
    """Swaps a file with its previous version, so that restoring twice undoes it."""
    read_description(previous(path))  # raises if that version is missing or damaged
    store_model_file(path, previous(path).read_bytes())

"""Follows the folder of model files. It is asked every second, and a region has thousands of them."""

import time
from contextlib import suppress
from pathlib import Path

from forecasting.description import Description, EstimatorDescription, read_description
from forecasting.model_store import file_versions
from forecasting.settings import ForecastError

_FILES_A_SECOND = 100
_COARSEST_TICK = 3
"""Seconds within which a file system may give two changes of a folder the same time."""


class ModelWatch:
    """Finds the model files that have changed.

    A file that is added, replaced or removed changes the folder's own time, and is found at once. One that is written
    over in place does not. For those the folder is listed after a pause, of a whole second for every 100 files.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.versions: dict[str, tuple[int, int]] = {}
        """Each file's modification time and inode, by its name."""
        self._folder_time: int | None = None
        self._changed_at = self._listed_at = -float("inf")

    def changes(self) -> list[str]:
        """Returns the names of the files that are new, changed or gone since the last call, sorted."""
        now, folder_time = time.monotonic(), None
        with suppress(OSError):
            folder_time = self._folder.stat().st_mtime_ns
        if folder_time != self._folder_time:
            self._folder_time, self._changed_at = folder_time, now
        is_settled = self._listed_at - self._changed_at >= _COARSEST_TICK
        if is_settled and now - self._listed_at < len(self.versions) // _FILES_A_SECOND:
            return []
        before, self.versions, self._listed_at = self.versions, file_versions(self._folder), now
        return sorted({name for name, _ in self.versions.items() ^ before.items()})


class ModelIndex:
    """The descriptions of a folder's model files. A file is read once for each of its versions."""

    def __init__(self, folder: Path) -> None:
        self._folder, self.watch = folder, ModelWatch(folder)
        self._by_site: dict[str, dict[str, Description | EstimatorDescription]] = {}
        self.site_by_name: dict[str, str] = {}
        """The site of each file that could ever be read, even if it is now damaged or gone."""
        self.damaged: set[str] = set()
        """The names of the files that cannot be used."""

    def refresh(self) -> bool:
        """Reads the files that have changed, and returns whether there were any."""
        changed = self.watch.changes()
        for name in changed:
            self.damaged.discard(name)
            if name in self.site_by_name:
                self._by_site[self.site_by_name[name]].pop(name, None)
            if name in self.watch.versions:
                self._read(name)
        return bool(changed)

    def forecasters(self, site: str) -> list[Description]:
        """Returns the descriptions of a site's files, but for its virtual sensors."""
        return [each for each in self._by_site.get(site, {}).values() if isinstance(each, Description)]

    def _read(self, name: str) -> None:
        try:
            description = read_description(self._folder / name)
        except ForecastError:
            self.damaged.add(name)
        else:
            self._by_site.setdefault(description.site, {})[name] = description
            self.site_by_name[name] = description.site

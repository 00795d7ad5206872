"""The pipeline's pages, in SQLite. The table `books` gives each page key an id, and `pages` holds its pages."""

from collections.abc import Iterable

from ruinwatch.storage.database import Database
from streaming.pages import PageKey

_KEY_ID = "(SELECT id FROM books WHERE site = ? AND station = ? AND kind = ? AND sensor = ? AND rule = ?)"


class StoredPages:
    """The embedded runtime's implementation of `streaming.pages.Pages`, which describes these methods."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def read(self, key: PageKey, first: int, last: int) -> list[bytes]:
        sql = f"SELECT page FROM pages WHERE book = {_KEY_ID} AND day BETWEEN ? AND ? ORDER BY day"
        return [page for (page,) in self._database.execute(sql, *key, first, last)]

    def before(self, key: PageKey, day: int) -> bytes | None:
        sql = f"SELECT page FROM pages WHERE book = {_KEY_ID} AND day < ? ORDER BY day DESC LIMIT 1"
        return self._database.value(sql, *key, day)

    def write(self, key: PageKey, pages: Iterable[tuple[int, bytes | None]]) -> None:
        pages = list(pages)
        if len(pages) == 1 and self._has_replaced(key, *pages[0]):
            return
        key_id = self._database.value(f"SELECT {_KEY_ID}", *key)
        if key_id is None:
            key_id = self._database.execute("INSERT INTO books VALUES (NULL, ?, ?, ?, ?, ?)", *key).lastrowid
        for day, page in pages:
            if page is None:
                self._database.execute("DELETE FROM pages WHERE book = ? AND day = ?", key_id, day)
            else:
                sql = "INSERT INTO pages VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET page = excluded.page"
                self._database.execute(sql, key_id, day, page)

    def _has_replaced(self, key: PageKey, day: int, page: bytes | None) -> bool:
        """Replaces a page in one statement, if it exists. That is what most live writes do."""
        sql = f"UPDATE pages SET page = ? WHERE book = {_KEY_ID} AND day = ?"
        return page is not None and bool(self._database.execute(sql, page, *key, day).rowcount)

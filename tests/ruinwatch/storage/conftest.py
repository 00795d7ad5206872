import sqlite3

import pytest


@pytest.fixture
def steps(monkeypatch):
    """Grows by one for each step that any connection takes."""
    taken, connect = [], sqlite3.connect

    def counting(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.set_progress_handler(lambda: taken.append(1), 1)
        return connection

    monkeypatch.setattr(sqlite3, "connect", counting)
    return taken

"""Knows the words for AM and PM in other languages, which a logger's program takes from the computer that it ran on."""

import re
import unicodedata
from functools import cache

_LANGUAGES = ("af", "ar", "bg", "cs", "el", "fi", "hu", "is", "ja", "ko", "lt", "lv", "ms", "sl", "sv", "tr", "zh")
"""Languages with words of their own. Vietnamese is told apart by its capitals: `Sa` is German for Saturday."""
_ALSO = {"am": "am", "pm": "pm", "vorm": "am", "nachm": "pm"}
_VIETNAMESE = re.compile(r"(.*(?<![\d:])(?:0?[1-9]|1[0-2]):\d\d(?::\d\d)?) (SA|CH)")


def half_of_day(word: str) -> str | None:
    """Returns `am` or `pm` for a word that means one of them, and otherwise None.

    >>> half_of_day("odp."), half_of_day("오전"), half_of_day("noon")
    ('pm', 'am', None)
    """
    if any(map(str.isdigit, word)):  # such as a station's name, for which the words need not be loaded
        return None
    return _ALSO.get(_plain(word)) or _halves().get(_plain(word))


def without_vietnamese_half(stamp: str) -> str:
    """Returns the stamp with AM or PM in place of a closing `SA` or `CH` that follows its clock time."""
    if stamp.endswith(("SA", "CH")) and (match := _VIETNAMESE.fullmatch(stamp)):
        return f"{match[1]} {'AM' if match[2] == 'SA' else 'PM'}"
    return stamp


@cache
def _halves() -> dict[str, str]:
    """Returns the half of the day that each word means. Loading them takes a moment, so it waits until one is met."""
    from babel import Locale

    words = (Locale(language).day_periods["format"]["abbreviated"] for language in _LANGUAGES)
    return {_plain(periods[half]): half for periods in words for half in ("am", "pm")}


def _plain(word: str) -> str:
    return "".join(unicodedata.normalize("NFKC", word).lower().replace(".", "").split())

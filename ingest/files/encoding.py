"""Finds out how a text file is encoded, and reads its lines."""

import codecs
import re
from collections.abc import Collection, Iterator

from ingest.errors import InputError
from ingest.files.packing import File
from ingest.limits import LONGEST_LINE

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ("gb18030", "windows-1252", "big5", "cp932", "cp949", "windows-1251", "windows-1250")
_LATIN = ("windows-1252", "windows-1250")
_WORD_BEYOND_ASCII = re.compile(rb"[A-Za-z]?[\x80-\xff][\x40-\x7e\x80-\xff]{0,100}")
_COMMON_CHINESE = re.compile(rb"(?:[\xa1-\xd7][\xa1-\xfe]){2,}|(?<![A-Za-z\x80-\xff])[\xa1-\xd7][\xa1-\xfe]")
_USUAL = {
    *("°c", "°f"),
    *("时间", "日期", "温度", "湿度"),
    *("時間", "溫度", "濕度", "氣溫", "風速", "雨量"),
    *("日時", "気温"),
    *("시간", "일시", "날짜", "온도", "기온", "습도", "풍속", "강수"),
    *("дата", "время", "темп", "влаж", "ветер", "ветра", "осадки"),
}
"""Words that headers often hold. Korean is also well-formed GBK, so nothing else tells the two apart."""
_MOST_WORDS = 2000
_ASCII = bytes(range(128))


def marked_encoding(file: File) -> str | None:
    """The encoding that a byte-order mark or the zero bytes of UTF-16 give away."""
    start = file.start()
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def find_encoding(file: File, setting: str | None, names: Collection[str]) -> tuple[str, bool]:
    """The encoding, and whether it is a guess. `names` are texts that the file is expected to hold."""
    if marked := marked_encoding(file):
        return marked, False
    words = _words_beyond_ascii(file)
    if words is None:
        return "utf-8", False
    return (setting, False) if setting else (_code_page(words, names), True)


def _words_beyond_ascii(file: File) -> list[bytes] | None:
    """Some of them, or None if the whole file is UTF-8."""
    decoder, valid = codecs.getincrementaldecoder("utf-8")(), True
    words: dict[bytes, None] = {}
    for chunk, _ in file.chunks():
        if len(words) < _MOST_WORDS and not chunk.isascii():
            words |= dict.fromkeys(_WORD_BEYOND_ASCII.findall(chunk))
        try:
            decoder.decode(chunk if valid else b"")
        except UnicodeDecodeError:
            valid = False
            decoder.reset()
    return None if valid else list(words)[:_MOST_WORDS]


def _code_page(words: list[bytes], names: Collection[str]) -> str:
    sample = b" ".join(words)
    if 2 * sum(_is(word, "utf-8") for word in words) >= len(words) and not _is(sample, "gb2312"):
        return "utf-8"  # with a stray byte
    wanted = {letters.casefold() for name in names for letters in re.findall(r"[^\0-\x7f]+", name)} | _USUAL
    texts = {page: sample.decode(page).casefold() for page in _CODE_PAGES if _is(sample, page)}
    found = {page: sum(word in text for word in wanted) for page, text in texts.items()}
    possible = [page for page in found if found[page] == max(found.values())]
    if len(possible) == 1:
        return possible[0]
    high = len(sample.translate(None, _ASCII))
    if "gb18030" in possible and sum(map(len, _COMMON_CHINESE.findall(sample))) > 0.7 * high:
        return "gb18030"
    if re.search(rb"[\xc0-\xff]{4}", sample):  # no Latin word has as many accented letters in a row
        possible = [page for page in possible if page not in _LATIN]
    if possible and re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        if best := from_bytes(sample, cp_isolation=[codecs.lookup(page).name for page in possible]).best():
            return best.encoding
    return "windows-1252" if "windows-1252" in possible or not possible else possible[0]


def _is(text: bytes, encoding: str) -> bool:
    try:
        text.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def read_lines(file: File, encoding: str, errors: str = "replace") -> Iterator[tuple[int, list[str], float]]:
    """Groups of lines, each with the number of its first line and the share of the file that has been read."""
    decoder, rest, number = codecs.getincrementaldecoder(encoding)(errors), "", 1
    for chunk, done in file.chunks():
        try:
            text = rest + decoder.decode(chunk)
        except UnicodeError as error:
            raise InputError(f"{file.name} is not {encoding} text: {error}.") from None
        held = "\r" * text.endswith("\r")  # its line feed may be in the next chunk
        text = text.removesuffix("\r").replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
        *lines, rest = text.split("\n")
        rest += held
        if len(rest) > LONGEST_LINE:
            where = f"{file.name}, line {number + len(lines)}"
            raise InputError(f"{where} is longer than {LONGEST_LINE:,} characters, which is the limit.")
        yield number, lines, done
        number += len(lines)
    yield number, [rest.removesuffix("\r") + "\ufffd" * bool(decoder.getstate()[0])], 1

"""Finds out how a text file is encoded, and reads its lines."""

import codecs
import re
from collections.abc import Collection, Iterator

from ingest.errors import InputError
from ingest.files.packing import File
from ingest.limits import LONGEST_LINE

_BYTE_ORDER_MARKS = {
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
_USUAL_WORDS = {
    "°c", "°f",
    "时间", "日期", "温度", "湿度",
    "時間", "溫度", "濕度", "氣溫", "風速", "雨量",
    "日時", "気温",
    "시간", "일시", "날짜", "온도", "기온", "습도", "풍속", "강수",
    "дата", "время", "темп", "влаж", "ветер", "ветра", "осадки",
}  # fmt: skip
"""Words that headers often hold. Korean is also well-formed GBK, so nothing else tells the two apart."""
_MOST_WORDS = 2000
_ASCII = bytes(range(128))


def marked_encoding(file: File) -> str | None:
    """Returns the encoding that a byte-order mark or the zero bytes of UTF-16 show, or None if neither does."""
    start = file.start()
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def find_encoding(file: File, setting: str | None, names: Collection[str]) -> tuple[str, bool]:
    """Returns the file's encoding, and whether it is a guess.

    `setting` is the encoding in the settings, which holds only for a file that is not Unicode. `names` are texts that
    the file is expected to hold.
    """
    if marked := marked_encoding(file):
        return marked, False
    words = _words_beyond_ascii(file)
    if words is None:
        return "utf-8", False
    return (setting, False) if setting else (_guess_code_page(words, names), True)


def _words_beyond_ascii(file: File) -> list[bytes] | None:
    """Returns a sample of the file's words that are not ASCII, or None if the whole file is valid UTF-8."""
    decoder, is_utf8 = codecs.getincrementaldecoder("utf-8")(), True
    words: dict[bytes, None] = {}
    for chunk, _ in file.chunks():
        if len(words) < _MOST_WORDS and not chunk.isascii():
            words |= dict.fromkeys(_WORD_BEYOND_ASCII.findall(chunk))
        try:
            decoder.decode(chunk if is_utf8 else b"")
        except UnicodeDecodeError:
            is_utf8 = False
            decoder.reset()
    return None if is_utf8 else list(words)[:_MOST_WORDS]


def _guess_code_page(words: list[bytes], names: Collection[str]) -> str:
    """Returns the likeliest encoding of the words.

    One in which they hold the most of `names` and of the usual header words wins. The patterns of their bytes settle a
    tie.
    """
    sample = b" ".join(words)
    utf8_words = [word for word in words if _is_valid(word, "utf-8")]
    if 2 * len(utf8_words) >= len(words) and not _is_valid(sample, "gb2312"):
        return "utf-8"  # with a stray byte
    expected_words = {
        letters.casefold() for name in names for letters in re.findall(r"[^\0-\x7f]+", name)
    } | _USUAL_WORDS
    texts = {page: sample.decode(page).casefold() for page in _CODE_PAGES if _is_valid(sample, page)}
    hits = {page: sum(1 for word in expected_words if word in text) for page, text in texts.items()}
    possible = [page for page in hits if hits[page] == max(hits.values())]
    if len(possible) == 1:
        return possible[0]
    non_ascii_count = len(sample.translate(None, _ASCII))
    if "gb18030" in possible and sum(map(len, _COMMON_CHINESE.findall(sample))) > 0.7 * non_ascii_count:
        return "gb18030"
    if re.search(rb"[\xc0-\xff]{4}", sample):  # no Latin word has as many accented letters in a row
        possible = [page for page in possible if page not in _LATIN]
    if possible and re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        if best := from_bytes(sample, cp_isolation=[codecs.lookup(page).name for page in possible]).best():
            return best.encoding
    return "windows-1252" if "windows-1252" in possible or not possible else possible[0]


def _is_valid(text: bytes, encoding: str) -> bool:
    try:
        text.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def read_lines(file: File, encoding: str, errors: str = "replace") -> Iterator[tuple[int, list[str], float]]:
    """Yields groups of lines as (the number of the first line, the lines, the share of the file read so far)."""
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    rest = ""
    number = 1
    for chunk, done in file.chunks():
        try:
            text = rest + decoder.decode(chunk)
        except UnicodeError as error:
            raise InputError(f"{file.name} is not {encoding} text: {error}.") from None
        ends_with_return = text.endswith("\r")
        if "\r" in text:
            text = text.removesuffix("\r").replace("\r\n", "\n").replace("\r", "\n")
        lines = text.replace("\ufeff", "").split("\n")
        rest = lines.pop()
        if ends_with_return:  # its line feed may be in the next chunk
            rest += "\r"
        if len(rest) > LONGEST_LINE:
            where = f"{file.name}, line {number + len(lines)}"
            raise InputError(f"{where} is longer than {LONGEST_LINE:,} characters, which is the limit.")
        yield number, lines, done
        number += len(lines)
    last_line = rest.removesuffix("\r")
    undecoded, _ = decoder.getstate()
    if undecoded:  # the file ends within a character
        last_line += "\ufffd"
    yield number, [last_line], 1

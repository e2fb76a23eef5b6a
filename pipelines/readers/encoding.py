"""Text in any encoding as UTF-8. A code page is accepted only when the letters point to it."""

from __future__ import annotations

import codecs
import io
import re
from collections import Counter

from pipelines.errors import InputError
from pipelines.readers.options import Warn
from pipelines.readers.source import BLOCK, Source, head, stream

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

# For each code page, the letters beyond ASCII in the names of each language that it serves.
_WESTERN = ("äöüßé", "àâçéèêëîïôùûüœ", "áéíóúñüç", "áàâãçéêíóôõú", "àèéìòù", "åäöéü", "æøåéöü", "áðéíóúýþæö")
_LATIN = {
    "cp1252": _WESTERN,
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýžäľôö", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
    "cp1254": ("çğıöşüâİ",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž", "äöõüšž"),
    "cp850": _WESTERN,
    "mac-roman": _WESTERN,
}
# For other alphabets, the letters that make up about three quarters of a list of names.
_OTHER = {
    "cp1251": "аоеинвлрскі",
    "cp1253": "αοιησςνρτλάίόκπυ",
    "cp1255": "יוהלרמאנבשן",
    "cp1256": "المیيدرحبنسعو",
    "koi8-r": "аоеинвлрск",
    "cp866": "аоеинвлрск",
}
_PUNCTUATION = set("\xa0’‘“”„–—…€£°ºª´«»·§©®½\xad")
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_HIGH_LINE = re.compile(rb"^[^\n\x80-\xff]*[\x80-\xff][^\n]*", re.MULTILINE)


def as_utf8(source: Source, encoding: str | None, warn: Warn) -> Source:
    """The source itself if it is UTF-8 already, and otherwise its text as UTF-8 bytes."""
    start = head(source, 4096)
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    if start.startswith(codecs.BOM_UTF8):
        encoding = None
    wide = marked or (None if encoding else _unmarked_utf16(start))
    if wide:
        return _transcode(source, wide)
    if encoding and codecs.lookup(encoding).name not in ("utf-8", "utf-8-sig"):
        if not head(source, BLOCK).isascii() and _first_line_not_utf8(source) is None:
            warn(f"the text looks like UTF-8 but was read as {encoding}; leave out `encoding` if it is")
        return _transcode(source, encoding)
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > len(start) / 50:
        raise InputError("this is not a text file, nor in any other format that can be read")
    line = _first_line_not_utf8(source)
    if line is None:
        return source
    if encoding:
        raise InputError(f"line {line} is not UTF-8; correct `encoding`, or leave it out")

    lines = _lines_beyond_ascii(source)
    others = [text for text in lines if not _is_utf8(text)]
    runs = [run for text in lines for run in re.findall(rb"[\x80-\xff]+", text)]
    if 2 * len(others) <= len(lines) or 2 * sum(map(_is_utf8, runs)) > len(runs):
        warn(f"the text is UTF-8, but some letters (first in line {line}) are not and were read as cp1252")
        with stream(source) as file:
            return b"".join(text if _is_utf8(text) else _mended(text) for text in file)
    page = _code_page(Counter(w for text in others for w in _WORD.findall(text) if not w.isascii()))
    if page is None:
        raise InputError(
            f"line {line} is not UTF-8, and the letters do not show which encoding it is; save the file as "
            'UTF-8, or set encoding for it in the study, such as "cp1252" (Western), "cp1250" (Central '
            'European), "cp1251" (Cyrillic), "cp1256" (Arabic), "gb18030" (Chinese) or "cp932" (Japanese)'
        )
    warn(f'the text is not UTF-8 and was read as {page}; set encoding = "{page}" to confirm, or name another')
    return _transcode(source, page)


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 10 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeDecodeError:
        return False
    return True


def _mended(line: bytes) -> bytes:
    text = line.decode("utf-8", "surrogateescape")
    strays = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in line if byte > 127}
    return text.translate(strays).encode()


def _first_line_not_utf8(source: Source) -> int | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with stream(source) as file:
        while True:
            block = file.read(BLOCK >> 6)  # small, so that most are plain ASCII or decode within the cache
            try:
                if not block.isascii() or decoder.getstate()[0]:
                    decoder.decode(block, final=not block)
            except UnicodeDecodeError as error:
                return _line_at(source, file.tell() - len(error.object) + error.start)
            if not block:
                return None


def _line_at(source: Source, offset: int) -> int:
    with stream(source) as file:
        return 1 + sum(file.read(min(BLOCK, offset - at)).count(b"\n") for at in range(0, offset, BLOCK))


def _lines_beyond_ascii(source: Source) -> list[bytes]:
    lines: list[bytes] = []
    with stream(source) as file:
        while len(lines) < 20_000 and (block := file.read(BLOCK) + file.readline(BLOCK)):
            if not block.isascii():
                lines += _HIGH_LINE.findall(block.replace(b"\r", b"\n"))
    return lines


def _code_page(words: Counter[bytes]) -> str | None:
    """The code page under which these words look like one language, or None when that is in doubt."""
    high = bytes(byte for word in words for byte in word if byte > 127)
    unmixed = sum(len(word) for word in words if len(word) > 2 and min(word) > 127)
    if unmixed > len(high) / 2:
        fits = sorted(((_alphabet_fit(list(words), page), page) for page in _OTHER), reverse=True)
        return fits[0][1] if len(high) >= 20 and fits[0][0] > max(0.6, fits[1][0] + 0.12) else None

    fit = {page: _language_fit(high, page) for page in _LATIN}
    best = max(fit, key=lambda page: fit[page])
    western = high.decode("cp1252", "replace")
    # A Western register holds names from many languages, so it need not fit any one of them.
    if fit[best] < 0.95 or fit["cp1252"] > fit[best] - 0.1:
        odd = sum(not _is_western(word.decode("cp1252", "replace")) for word in words)
        return "cp1252" if odd <= 0.03 * len(words) and "\ufffd" not in western else None
    readings = {high.decode(page, "replace") for page in fit if fit[page] > fit[best] - 0.05}
    plausible = all(_is_western(word.decode("cp1252", "replace")) for word in words)
    return best if len(readings) == 1 and (len(words) >= 10 or not plausible) else None


def _is_western(word: str) -> bool:
    letters = "".join(c for c in word if c not in _PUNCTUATION)
    misplaced = re.search(r"[a-z][À-ÞŠŽŸŒ]|[ƒˆ]|[a-z][„”…–—][a-z]|[À-ÿ]{4}", word)
    return (letters.isalpha() or not letters) and not misplaced


def _language_fit(high: bytes, page: str) -> float:
    text = [c for c in high.decode(page, "replace") if c not in "\xa0’–"]
    counts = Counter(c if c == "İ" else c.lower() for c in text)
    return max(sum(counts[c] for c in letters) for letters in _LATIN[page]) / len(text) if text else 1.0


def _alphabet_fit(words: list[bytes], page: str) -> float:
    texts = [word.decode(page, "replace") for word in words]
    regular = [t for t in texts if t.isalpha() and (t[1:] == t[1:].lower() or t == t.upper())]
    letters = Counter("".join(regular).lower())
    return sum(letters[c] for c in _OTHER[page]) / sum(map(len, texts))


def _transcode(source: Source, encoding: str) -> bytes:
    decoder = codecs.getincrementaldecoder(encoding)()
    result = io.BytesIO()
    with stream(source) as file:
        try:
            while block := file.read(BLOCK):
                result.write(decoder.decode(block).encode())
            result.write(decoder.decode(b"", final=True).encode())
        except UnicodeError:
            raise InputError(
                f"the text is not valid {encoding}; correct `encoding`, or save the file as UTF-8"
            ) from None
    return result.getvalue()

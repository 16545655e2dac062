"""Bytes to text: compression, encodings and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from jaxdag.errors import DataError

MAX_LINE = 16_000_000  # characters
_HEAD = 1 << 18
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
_QUOTED_LINES = 1000  # how far a piece is extended in search of a closing quote


class NoNumbersError(DataError):
    """A file that holds no table of numbers, with its first rows if it is text."""

    def __init__(self, message: str, rows: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.rows = rows


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """A file's content, decompressed whatever its name says. A failure to read it becomes a `DataError`."""
    try:
        with path.open("rb") as raw:
            magic = raw.peek(8)
            opener = next((opener for mark, opener in _DECOMPRESSORS.items() if re.match(mark, magic)), None)
            with opener(raw) if opener else raw as stream:
                yield stream
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise DataError(f"{path} cannot be read: {reason}.") from None


class TextFile:
    """Text that can be read again and again, in pieces that end where a row ends."""

    def __init__(self, content: Path | str, origin: str, encoding: str | None = None) -> None:
        self.origin = origin
        self.notes: list[str] = []
        self._content = content
        self._encoding = encoding
        if isinstance(content, Path) and encoding is None:
            with open_bytes(content) as stream:
                self._encoding = self._detect(stream.read(_HEAD))

    def pieces(self, first: int, most: int, skip: int = 0) -> Iterator[str]:
        """The text after `skip` lines, with plain line ends, in pieces that grow from `first` to `most` characters."""
        with self._open() as stream:
            for _ in range(skip):
                self._line(stream)
            size = first
            while text := stream.read(size):
                parts = [text, self._line(stream)]
                quotes = sum(part.count('"') for part in parts if '"' in part)
                while quotes % 2 and len(parts) < _QUOTED_LINES and sum(map(len, parts)) < size + MAX_LINE:
                    parts.append(self._line(stream))
                    quotes += parts[-1].count('"')
                yield self._cleaned("".join(parts))
                size = min(8 * size, most)

    @contextmanager
    def _open(self) -> Iterator[IO[str]]:
        if isinstance(self._content, str):
            yield io.StringIO(self._content)
            return
        errors = "strict" if self._encoding else "surrogateescape"
        try:
            with open_bytes(self._content) as raw, io.TextIOWrapper(raw, self._encoding or "utf-8", errors) as stream:
                yield stream
        except UnicodeError:
            advice = "Save it as UTF-8, or name its encoding with `encoding`."
            raise DataError(f"{self.origin} is not valid {self._encoding} text throughout. {advice}") from None

    def _line(self, stream: IO[str]) -> str:
        line = stream.readline(MAX_LINE + 1)
        if len(line) > MAX_LINE:
            raise DataError(
                f"{self.origin} has a line of more than {MAX_LINE:,} characters, which is the limit. "
                "A table has one row on each line; keep very wide data in an .h5ad or Parquet file."
            )
        return line

    def _cleaned(self, text: str) -> str:
        if "\0" in text:
            raise NoNumbersError(
                f"{self.origin} is not a text table: it holds binary data. jaxdag reads delimited text, .xlsx, "
                "Parquet, Stata, SPSS, AnnData, 10x and Matrix Market files."
            )
        if not text.isascii():
            if self._encoding is None:  # the head was plain ASCII, so only now does the encoding show
                raw = text.encode("utf-8", "surrogateescape")
                text = raw.decode(self._utf8_or_code_page(raw), "replace")
            text = text.replace("\ufeff", "").replace("\u200b", "").replace("−", "-")
        return text.removesuffix("\x1a")

    def _detect(self, head: bytes) -> str | None:
        for mark, encoding in _MARKS:
            if head.startswith(mark):
                return encoding
        if 4 * head.count(0) > len(head):
            return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        return None if head.isascii() or 0 in head else self._utf8_or_code_page(head)

    def _utf8_or_code_page(self, raw: bytes) -> str:
        try:
            codecs.getincrementaldecoder("utf-8")().decode(raw, final=len(raw) != _HEAD)
        except UnicodeDecodeError:
            words = list(dict.fromkeys(word for word in re.split(rb"[\s,;\"]+", raw) if not word.isascii()))[:500]
            broken = [word for word in words if "\ufffd" in word.decode("utf-8", "replace")]
            if len(broken) < len(words) / 2:
                raise DataError(
                    f"{self.origin} is mostly UTF-8, but {broken[0].decode('utf-8', 'replace')[:40]!r} is not. "
                    "Type that again, or set `encoding`."
                ) from None
            encoding = _code_page(b" ".join(words))
            if not self.notes:
                example = words[0].decode(encoding, "replace")[:40]
                self.notes.append(f"not UTF-8, so read as {encoding}. If {example!r} looks wrong, set `encoding`.")
            return encoding
        return "utf-8"


def _code_page(words: bytes) -> str:
    """A table has too little prose to tell Latin code pages apart, so only other scripts go to the detector."""
    if re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\xfc]){2}", words):
        from charset_normalizer import from_bytes

        if best := from_bytes(words, cp_isolation=_CODE_PAGES).best():
            return best.encoding
    return "cp1250" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", words) else "cp1252"

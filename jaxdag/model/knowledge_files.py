"""Reading knowledge from TOML and from Tetrad's text format."""

import os
import re
import tomllib
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from jaxdag.decoding import TextFile
from jaxdag.errors import DataError, listing, suggestion, warn

_PIECE = 2**20
_SECTIONS = ("addtemporal", "forbiddirect", "requiredirect", "forbiddengroup", "requiredgroup")


class _Line(NamedTuple):
    number: int
    text: str

    def refuse(self, problem: str) -> DataError:
        return DataError(f"line {self.number} ({self.text[:60]!r}): {problem}")


def read_knowledge(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The arguments of `Knowledge` that a file gives. Its content decides the format, not its suffix."""
    text = _read_text(Path(path).expanduser())
    numbered = (_Line(number, line.strip()) for number, line in enumerate(text.splitlines(), 1))
    lines = [line for line in numbered if line.text and not line.text.startswith(("//", "#"))]
    if not lines:
        raise DataError(f"The knowledge file {path} is empty.")
    try:
        if lines[0].text.lower().startswith(("/knowledge", *_SECTIONS)):
            return _read_tetrad(lines)
        return _read_toml(text)
    except DataError as error:
        raise DataError(f"{path}, {error}") from None
    except tomllib.TOMLDecodeError as error:
        raise DataError(
            f'{path} is not valid TOML: {error}. Names need quotes, as in tiers = [["a", "b"], ["c"]]. '
            "A Tetrad file starts with /knowledge."
        ) from None


def _read_text(path: Path) -> str:
    """Decoded as tables are, so that a name outside ASCII matches its column."""
    if not path.is_file():
        raise DataError(f"There is no knowledge file {path}.")
    if not os.access(path, os.R_OK):
        raise DataError(f"The knowledge file {path} cannot be read: permission denied.")
    try:
        file = TextFile(path, str(path))
        text = "".join(file.pieces(_PIECE, _PIECE))
    except DataError:
        raise DataError(f"The knowledge file {path} is not plain text. Save it as UTF-8.") from None
    if file.notes:
        warn(f"The knowledge file {path} is not UTF-8, so its encoding was guessed. Save it as UTF-8 to be sure.")
    return text


def _read_toml(text: str) -> dict[str, Any]:
    """Two of TOML's rules surprise people: a table runs to the end of the file, and a dot in a key makes a table."""
    arguments = tomllib.loads(text)
    for kind in ("interventions", "shifts"):
        targets = arguments.get(kind)
        for key, value in targets.items() if isinstance(targets, dict) else ():
            if key in ("tiers", "forbidden", "required", "interventions", "shifts"):
                raise DataError(f"under [{kind}]: {key} is read as a dataset's name here. Move it above that line.")
            if isinstance(value, dict):
                raise DataError(f"under [{kind}]: {key!r} is cut off at a dot. Put the dataset's name in quotes.")
    return arguments


def _read_tetrad(lines: list[_Line]) -> dict[str, Any]:
    header = lines[0].text.lower()
    has_header = header.startswith("/knowledge")
    commas = has_header and "comma" in header
    sections = _split_sections(lines[1:] if has_header else lines)
    tiers, forbidden = _read_tiers(sections["addtemporal"], commas)
    forbidden += [*_edges(sections["forbiddirect"], commas), *_groups(sections["forbiddengroup"], commas)]
    required = [*_edges(sections["requiredirect"], commas), *_groups(sections["requiredgroup"], commas)]
    return {"tiers": tiers, "forbidden": forbidden, "required": required}


def _split_sections(lines: list[_Line]) -> dict[str, list[_Line]]:
    sections: dict[str, list[_Line]] = {name: [] for name in _SECTIONS}
    current = None
    for line in lines:
        word = line.text.lower()
        if word in sections:
            current = sections[word]
        elif word.startswith("tierstructure"):
            raise line.refuse("jaxdag has one set of tiers. Merge this structure into addtemporal, or remove it.")
        elif current is None:
            raise line.refuse(f"expected one of the headings {listing(_SECTIONS)}.{suggestion(word, _SECTIONS)}")
        else:
            current.append(line)
    return sections


def _names(text: str, commas: bool) -> list[str]:
    """Names are separated by white space, or in the comma variant by commas. Double quotes protect either."""
    word = r'\s*"([^"]*)"|([^,]+)' if commas else r'"([^"]*)"|(\S+)'
    return [name for quoted, bare in re.findall(word, text) if (name := quoted or bare.strip())]


def _read_tiers(lines: list[_Line], commas: bool) -> tuple[list[list[str]], list[tuple[str, str]]]:
    """The tiers, and the edges that their marks forbid: `*` those within a tier, `-` those that skip the next."""
    members: dict[int, list[str]] = defaultdict(list)
    marks: dict[int, str] = defaultdict(str)
    for line in lines:
        if not (match := re.fullmatch(r"(\d+)([*-]*)(?:\s+(.*))?", line.text)):
            raise line.refuse(f"expected a tier's number and then its variables.{suggestion(line.text, _SECTIONS)}")
        members[int(match[1])] += _names(match[3] or "", commas)
        marks[int(match[1])] += match[2]
    forbidden: list[tuple[str, str]] = []
    for number, names in members.items():
        if "*" in marks[number]:  # a pattern paired with itself covers the edges among its matches
            forbidden += [
                (source, target) for source, target in product(names, names) if source != target or "*" in source
            ]
        if "-" in marks[number]:
            forbidden += product(names, [name for later in members if later > number + 1 for name in members[later]])
    return [members[number] for number in sorted(members) if members[number]], forbidden


def _edges(lines: list[_Line], commas: bool) -> Iterator[tuple[str, str]]:
    for line in lines:
        names = _names(line.text, commas)
        if len(names) != 2:
            raise line.refuse(f"expected two names, a source and a target.{suggestion(line.text, _SECTIONS)}")
        yield names[0], names[1]


def _groups(lines: list[_Line], commas: bool) -> Iterator[tuple[str, str]]:
    if len(lines) % 2:
        raise lines[-1].refuse("a group is a line of sources and then a line of targets, but the targets are missing.")
    for sources, targets in zip(lines[::2], lines[1::2], strict=True):
        pairs = product(_names(sources.text, commas), _names(targets.text, commas))
        yield from ((source, target) for source, target in pairs if source != target or "*" in source)

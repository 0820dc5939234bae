"""Splits TOML into its statements, because the parser gives no line numbers and stops at the first mistake."""

import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass

KeyPath = tuple[str | int, ...]  # table names, a position in an array of tables, and the key

# A string that is never closed ends with its line, or with the file if it has triple quotes.
_STRING = "|".join(
    [
        r'"""(?:\\.|[^\\])*?(?:"{3,5}|(?=\n\Z))',
        r"'''.*?(?:'{3,5}|(?=\n\Z))",
        r'"(?:\\[^\n]|[^"\\\n])*+"?',
        r"'[^'\n]*+'?",
    ]
)
_TOKEN = re.compile(rf"(?P<string>{_STRING})|(?P<comment>#[^\n]*)|[\[\]{{}}\n]|[^\[\]{{}}\n#\"']+", re.DOTALL)
_STARTS_STATEMENT = re.compile(r"[ \t]*+(?:[\w.-]++[ \t]*+=|\[++[A-Za-z][\w.]*+\]++[ \t]*+(?:#|\n|\Z))")
_WIDE_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u3000]")
_INVISIBLE = re.compile("[\u200b\ufeff]")
_BOOLEAN = re.compile(r"\b(true|false)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Statement:
    """A table's header, or a key with its value."""

    line: int
    text: str  # without comments, but with every line break
    bare: str  # the same, with each string emptied

    @property
    def is_header(self) -> bool:
        return self.text.startswith("[")

    @property
    def name(self) -> str:
        """The header or the key, as typed."""
        return re.split("[=:\n]", self.text, maxsplit=1)[0].strip()


def split_statements(source: str) -> Iterator[Statement]:
    line, depth, text, bare = 1, 0, list[str](), list[str]()
    source += "\n"
    for token in _TOKEN.finditer(source):
        piece = token[0]
        if token["comment"]:
            continue
        if not token["string"]:
            piece = _BOOLEAN.sub(lambda word: word[0].lower(), _INVISIBLE.sub("", _WIDE_SPACE.sub(" ", piece)))
            depth += (piece in ("[", "{")) - (piece in ("]", "}"))
        text.append(piece)
        bare.append('""' if token["string"] else piece)
        # A bracket that was left open must not swallow the statements after it.
        if piece == "\n" and (depth <= 0 or token.end() == len(source) or _STARTS_STATEMENT.match(source, token.end())):
            whole = "".join(text)
            if whole.strip():
                yield Statement(line, whole.strip(" \t\n"), "".join(bare).strip(" \t\n"))
            line, depth, text, bare = line + whole.count("\n"), 0, [], []


def index_statements(statements: list[Statement]) -> dict[KeyPath, Statement]:
    """Return where each table and key of a valid file first appears."""
    index: dict[KeyPath, Statement] = {}
    table: KeyPath = ()
    repeats: dict[KeyPath, int] = {}
    for statement in statements:
        path = _first_path(tomllib.loads(statement.text))
        if statement.text.startswith("[["):
            repeats[path] = repeats.get(path, -1) + 1
        if statement.is_header:
            table = ()
            for part in path:
                table = (*table, part, repeats[*table, part]) if (*table, part) in repeats else (*table, part)
        path = table if statement.is_header else (*table, *path)
        for length in range(1, len(path) + 1):
            index.setdefault(path[:length], statement)
    return index


def _first_path(value: object) -> KeyPath:
    path: list[str] = []
    while isinstance(value, dict) and value:
        key, value = next(iter(value.items()))
        path.append(key)
    return tuple(path)

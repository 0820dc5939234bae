"""A fingerprint of a user's module that an edited comment does not change."""

import ast
import hashlib
from collections.abc import Iterable, Iterator

_IGNORED_FIELDS = {"annotation", "returns", "type_comment", "kind"}


def source_fingerprint(source: str | bytes) -> str:
    """Hash what a module does. Comments, docstrings, annotations, layout and Python's version do not count."""
    return digest(_tokens(ast.parse(source)))


def digest(words: Iterable[str]) -> str:
    return hashlib.blake2b("\0".join(words).encode(), digest_size=8).hexdigest()


def _tokens(node: object) -> Iterator[str]:
    """Spell a tree out. Empty fields are skipped, since each Python adds some and `ast.dump` differs with them."""
    if isinstance(node, ast.Constant):
        yield ascii(node.value)
    elif isinstance(node, ast.AST):
        yield type(node).__name__
        for name, value in sorted(ast.iter_fields(node), key=lambda field: field[0]):
            if name not in _IGNORED_FIELDS and value not in (None, []):
                yield name
                yield from _tokens(value)
        yield ")"
    elif isinstance(node, list):
        for item in node:
            if not _says_nothing(item):
                yield from _tokens(item)
    else:
        yield ascii(node)


def _says_nothing(node: object) -> bool:
    """A docstring, or an empty piece of an f-string, which only some Pythons keep."""
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return is_docstring or (isinstance(node, ast.Constant) and node.value == "")

"""Finds the local modules that a Python file imports, without running it."""

import ast
from pathlib import Path

from ray_alga.errors import InputError
from ray_alga.formats.text import MEGABYTE, read_limited

MAX_SOURCE_BYTES = 16 * MEGABYTE


def local_sources(path: Path) -> dict[Path, ast.Module]:
    """The file and what it imports from its own folder, also indirectly or inside a function."""
    trees: dict[Path, ast.Module] = {}
    waiting = [path]
    while waiting:
        if (file := waiting.pop()) not in trees:
            trees[file] = _parsed(file)
            waiting += _imported(trees[file], file, path.parent)
    return trees


def _parsed(path: Path) -> ast.Module:
    source = read_limited(path, MAX_SOURCE_BYTES, "Move its data into files of their own.")
    try:
        return ast.parse(source, path.name)
    except (SyntaxError, ValueError, RecursionError) as error:
        raise InputError(f"Cannot read {path}: {error}. Correct it; save it as UTF-8.") from None


def _imported(tree: ast.Module, file: Path, root: Path) -> list[Path]:
    found = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found += [file for alias in node.names for file in _module_files(root, alias.name)]
        elif isinstance(node, ast.ImportFrom):
            base = file.parents[node.level - 1] if 0 < node.level < len(file.parts) else root
            for alias in node.names:
                found += _module_files(base, f"{node.module or ''}.{alias.name}".lstrip("."))
    return [path for path in found if path.is_relative_to(root)]


def _module_files(base: Path, dotted: str) -> list[Path]:
    parts = dotted.split(".")
    stems = [base.joinpath(*parts[: count + 1]) for count in range(len(parts))]
    files = [file for stem in stems for file in (stem.with_suffix(".py"), stem / "__init__.py")]
    return [file for file in files if file.is_file()]

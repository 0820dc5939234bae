"""Where the project's source is."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGES = (ROOT / "irsexp_base", ROOT / "irs_core", ROOT / "tasks" / "irsexp_tasks", ROOT / "engine" / "irsexp")


def source_modules():
    """Return the path of each module, by its dotted name."""
    return {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for package in PACKAGES
        for path in sorted(package.rglob("*.py"))
    }

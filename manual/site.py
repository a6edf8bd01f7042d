"""Builds the manual's site in build/site: `python -m manual.site`, or with `--serve` to read it.

The pages link to files elsewhere in the repository, such as the examples. So the manual is first
copied to build/manual, with a page added for each of those files, and Zensical builds that copy.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DOCS, COPY = ROOT / "docs", ROOT / "build" / "manual"
_LINK = re.compile(r"\]\((\.\./[^)#]*)(#[^)]*)?\)")
_SHOWN = (".py", ".toml", ".c", ".h", ".yml", ".md")


def _source_page(path: Path) -> str:
    """A file, or all the source files of a folder, as Markdown."""
    if not path.exists():
        raise SystemExit(f"The manual links to {path}, which does not exist.")
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    blocks = [f"# {path.relative_to(ROOT).as_posix()}"]
    for each in files:
        if each.suffix in _SHOWN:
            blocks += [f"## {each.relative_to(path).as_posix()}"] * path.is_dir()
            blocks += [f"````{each.suffix[1:]}\n{each.read_text('utf-8')}````"]
    return "\n\n".join(blocks)


def _copy_page(page: Path) -> None:
    copy = COPY / page.relative_to(DOCS)

    def redirect(link: re.Match[str]) -> str:
        target = (page.parent / link[1]).resolve()
        if target.is_relative_to(DOCS):
            return link[0]
        source = COPY / "source" / f"{target.relative_to(ROOT).as_posix()}-page.md"
        source.parent.mkdir(parents=True, exist_ok=True)
        source.write_text(_source_page(target), "utf-8")
        return f"]({Path(os.path.relpath(source, copy.parent)).as_posix()})"

    copy.write_text(_LINK.sub(redirect, page.read_text("utf-8")), "utf-8")


def main() -> int:
    """Any warning, such as a broken link, fails the build."""
    shutil.rmtree(COPY, ignore_errors=True)
    shutil.copytree(DOCS, COPY)
    for page in DOCS.rglob("*.md"):
        _copy_page(page)
    action = ["serve"] if "--serve" in sys.argv else ["build", "--clean", "--strict"]
    return subprocess.run([sys.executable, "-m", "zensical", *action], cwd=ROOT).returncode


if __name__ == "__main__":
    sys.exit(main())

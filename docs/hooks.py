"""MkDocs hooks that lay the site out like the repository, so that the same links work in both."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
_SOURCES = (
    "README.md",
    "CONTRIBUTING.md",
    "docs/*.md",
    "docs/*.css",
    "models/*.md",
    "models/*.py",
    "tutorials/*.*",
    "analyses/tables/*",
    "figures/*",
)
_LONE_TABLE_LINK = re.compile(r"^\[[^\]]+\]\(\.\./(analyses/tables/\w+\.md)\)$", re.MULTILINE)


def on_files(files: Files, config: Any) -> Files:
    for file in [file for file in files if file.src_dir == config.docs_dir]:
        files.remove(file)
    for path in sorted(path for pattern in _SOURCES for path in ROOT.glob(pattern)):
        files.append(File(path.relative_to(ROOT).as_posix(), str(ROOT), config.site_dir, config.use_directory_urls))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """A link to a table, on a line of its own, becomes that table."""
    return _LONE_TABLE_LINK.sub(lambda link: (ROOT / link[1]).read_text(), markdown)

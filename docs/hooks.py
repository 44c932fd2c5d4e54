"""MkDocs hooks: they bring linked files of the repository into the site, and list the renamed names."""

import posixpath
import re
import runpy
from collections.abc import Iterable, Mapping
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

_ROOT = Path(__file__).parents[1]
_LINK = re.compile(r"(?<=\]\()[^\s()#:]+(?=[#)])")  # the path of a relative link, without its anchor
_COPIES = "repository/"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add a page for each file outside docs/ that a page links to. Pages can then link as the repository needs."""
    pages = list(files.documentation_pages())
    for page in pages:
        for link in _LINK.findall(page.content_string):
            path = _target(page.src_uri, link)
            if _is_outside(path) and not files.get_file_from_path(_uri(path)):
                pages.append(File.generated(config, _uri(path), content=_as_markdown(path)))
                files.append(pages[-1])
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    uri = page.file.src_uri

    def in_site(link: re.Match[str]) -> str:
        path = _target(uri, link[0])
        is_in_site = _is_outside(path) or path.startswith("docs/")
        return posixpath.relpath(_uri(path), posixpath.dirname(uri) or ".") if is_in_site else link[0]

    if uri == "reference/renamed-names.md":
        markdown += renamed_names(runpy.run_path(str(_ROOT / "platform/dote/_compat/table.py"))["RENAMED"])
    return _LINK.sub(in_site, markdown)


def _target(uri: str, link: str) -> str:
    """Return the path in the repository that a page's link leads to."""
    path = uri.removeprefix(_COPIES) if uri.startswith(_COPIES) else f"docs/{uri}"
    return posixpath.normpath(posixpath.join(posixpath.dirname(path), link))


def _is_outside(path: str) -> bool:
    return not path.startswith(("docs/", "../", "/")) and (_ROOT / path).is_file()


def _uri(path: str) -> str:
    return path.removeprefix("docs/") if path.startswith("docs/") else f"{_COPIES}{path.removesuffix('.md')}.md"


def _as_markdown(path: str) -> str:
    text, suffix = (_ROOT / path).read_text(encoding="utf-8"), Path(path).suffix
    return text if suffix == ".md" else f"# `{path}`\n\n````{suffix[1:]}\n{text}\n````\n"


def renamed_names(renamed: Mapping[str, str]) -> str:
    """Write the alias table as three Markdown tables: modules, names, and arguments without their functions."""
    modules, names, arguments = [], [], set()
    for old, new in renamed.items():
        module, _, name = old.partition(":")
        if not name:
            modules.append((old, new))
        elif "(" in name:
            if "(+" not in name:
                arguments.add((name.removesuffix(")").partition("(")[2], new))
        elif not new.startswith("dote._compat."):
            names.append((f"{module}.{name}", _today(renamed, module, name)))
    return _table("Modules", modules) + _table("Names", names) + _table("Arguments", arguments)


def _today(renamed: Mapping[str, str], module: str, name: str) -> str:
    """Return today's dotted name for a released name, or for a member of a released class."""
    new, owner = renamed.get(f"{module}:{name}", name), name.rpartition(".")[0]
    if ":" in new:
        return new.replace(":", ".")
    return f"{_today(renamed, module, owner) if owner else renamed.get(module, module)}.{new}"


def _table(title: str, rows: Iterable[tuple[str, str]]) -> str:
    lines = "".join(f"| `{old}` | `{new}` |\n" for old, new in sorted(rows))
    return f"\n## {title}\n\n| In 0.1.0 | Today |\n|---|---|\n{lines}"

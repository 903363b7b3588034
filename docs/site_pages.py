"""The MkDocs hooks that turn the repository's Markdown into the site. mkdocs.yml names this file.

The pages are written to be read in the repository. These hooks add those that lie outside docs/, write the API
reference, and translate the few things that the site needs in another form.
"""

import importlib
import importlib.util
import inspect
import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parent.parent
PUBLIC_MODULES = ("jaxlgm", "jaxlgm.extend", "jaxlgm.lmm")

# The site's name for each page at the top of the repository.
_TOP_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}

# A console block holds commands with no prompt, which the highlighter would take for their output.
_HIGHLIGHTED_AS = {"console": "sh", "csv": "text", "output": "text"}

_LINK_TO_FILE = re.compile(r"(?<=\]\()[^)#:\s]+(?=[)#])")
_FENCED_BLOCK = re.compile(r"^```(?P<language>\w+)(?: title=(?P<title>\S+))?\n(?P<text>.*?)^```", re.DOTALL | re.M)
_FORMULA_NUMBER = re.compile(r"\\tag\{(.*?)\}")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Returns the site's files, with the top pages, the API reference, and each source file that a page links to."""
    texts = {name: (ROOT / path).read_text(encoding="utf-8") for path, name in _TOP_PAGES.items()}
    for module in filter(importlib.util.find_spec, PUBLIC_MODULES):
        texts[f"reference/{module}.md"] = _reference(module)
    for name, text in texts.items():
        files.append(File.generated(config, name, content=text))

    linked = {
        _linked_path(page.src_uri, link)
        for page in files.documentation_pages()
        for link in _LINK_TO_FILE.findall(page.content_string)
    }
    sources = [path for path in sorted(linked) if _site_name(path).startswith("source/") and (ROOT / path).is_file()]
    for path in sources:
        files.append(File.generated(config, _site_name(path), content=_listing(path)))

    config.nav = _without_missing_pages(config.nav, files)
    if sources:
        config.nav.append({"Source files": [{path: _site_name(path)} for path in sources]})
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Returns a page with its links and its fenced blocks in the site's form."""
    name = page.file.src_uri
    if name.startswith("source/"):
        return markdown

    def site_link(link: re.Match) -> str:
        return posixpath.relpath(_site_name(_linked_path(name, link[0])), posixpath.dirname(name) or ".")

    return _FENCED_BLOCK.sub(_site_block, _LINK_TO_FILE.sub(site_link, markdown))


def _reference(module_name: str) -> str:
    """Returns a page that asks mkdocstrings for every name in a module's `__all__`."""
    module = importlib.import_module(module_name)
    classes = [name for name in module.__all__ if inspect.isclass(getattr(module, name))]
    functions = [name for name in module.__all__ if name not in classes and callable(getattr(module, name))]
    others = [name for name in module.__all__ if name not in classes + functions]
    paragraphs = [f"# {module_name}", inspect.getdoc(module)]
    for heading, names in {"Functions": functions, "Classes": classes, "Other names": others}.items():
        if names:
            paragraphs += [f"## {heading}", *(f"::: {module_name}.{name}" for name in sorted(names))]
    return "\n\n".join(paragraphs)


def _listing(path: str) -> str:
    """Returns a page that shows one of the repository's files."""
    language = Path(path).suffix.removeprefix(".")
    return f"# {path}\n\n````{language}\n{(ROOT / path).read_text(encoding='utf-8')}````\n"


def _linked_path(page_name: str, link: str) -> str:
    """Returns the path from the repository's root of the file that a page links to."""
    folder = "" if page_name in _TOP_PAGES.values() else posixpath.dirname(f"docs/{page_name}")
    return posixpath.normpath(posixpath.join(folder, link))


def _site_name(path: str) -> str:
    """Returns the site's name for a path from the repository's root."""
    if path.startswith("docs/") and not path.endswith(".py"):
        return path.removeprefix("docs/")
    return _TOP_PAGES.get(path, f"source/{path}.md")


def _without_missing_pages(entries: list, files: Files) -> list:
    """Returns the navigation without the pages that a section lists but that do not exist."""
    kept = []
    for entry in entries:
        if isinstance(entry, dict):
            ((title, target),) = entry.items()
            kept.append({title: _without_missing_pages(target, files) if isinstance(target, list) else target})
        elif files.get_file_from_path(entry):
            kept.append(entry)
    return kept


def _site_block(block: re.Match) -> str:
    """Returns a fenced block as the site's highlighter takes it, or a formula as MathML."""
    language = block["language"]
    if language == "math":
        return _formula(block["text"])
    options = ["." + _HIGHLIGHTED_AS.get(language, language)]
    if language == "output":
        options += [".output", ".no-copy"]
    if block["title"]:
        options.append(f'title="{block["title"]}"')
    return f"``` {{ {' '.join(options)} }}\n{block['text']}```"


def _formula(latex: str) -> str:
    """Returns a formula as MathML, which a browser draws with no script, followed by its number if it has one."""
    number = _FORMULA_NUMBER.search(latex)
    mathml = convert(_FORMULA_NUMBER.sub("", latex), display="block")
    label = f"<span>({number[1]})</span>" if number else ""
    return f'<div class="formula"><div>{mathml}</div>{label}</div>'

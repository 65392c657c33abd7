"""The manual's links, anchors and paths lead to something that exists."""

import re
from pathlib import Path
from urllib.parse import unquote

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
PACKAGES = ("testbed", "nodes", "dsp", "ldpc")
FOLDERS = (*PACKAGES, "configs", "docs", "examples", "tests", "tools", ".ci")

FENCED = re.compile(r"^```.*?^```", re.MULTILINE | re.DOTALL)
INDENTED = re.compile(r"(?<=\n\n)(?: {4}.*\n)+")
INLINE = re.compile(r"`([^`]+)`")
LINK = re.compile(r"\]\(([^)\s]+)\)")
# A path from the top of the repository, or one from inside a package, which ends in .py or in a slash.
ROOTED = re.compile(rf"(?<![\w./-])(?:{'|'.join(map(re.escape, FOLDERS))})/[\w./*-]*")
PARTIAL = re.compile(r"(?:\w+/)+(?:\w+\.py)?")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def prose(text):
    return INDENTED.sub("", FENCED.sub("", text))


def anchors(text):
    """As GitHub makes them: lower case, no punctuation, hyphens for spaces, and a number on each repeat."""
    found = []
    for heading in re.findall(r"^#+ (.*)", prose(text), re.MULTILINE):
        found.append(re.sub(r"[^\w -]", "", LINK.sub("", heading).lower()).replace(" ", "-"))
    return {f"{name}-{n}" if (n := found[:i].count(name)) else name for i, name in enumerate(found)}


def broken_links(page):
    broken = []
    for link in LINK.findall(INLINE.sub("", prose(page.read_text("utf-8")))):
        if re.match(r"[a-z]+:", link):
            continue
        name, _, anchor = unquote(link).partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (
            anchor and target.suffix == ".md" and anchor not in anchors(target.read_text("utf-8"))
        ):
            broken.append(link)
    return broken


def missing_paths(text):
    spans = INLINE.findall(prose(text))
    code = "\n".join([*spans, *FENCED.findall(text), *INDENTED.findall(text)])
    missing = [path for path in ROOTED.findall(code) if not any(ROOT.glob(path.rstrip("./")))]
    partial = [span for span in spans if PARTIAL.fullmatch(span) and not ROOTED.match(span)]
    return missing + [path for path in partial if not any(any((ROOT / top).rglob(path)) for top in PACKAGES)]


@each_page
def test_links_and_anchors_resolve(page):
    assert broken_links(page) == []


@each_page
def test_named_paths_exist(page):
    assert sorted(set(missing_paths(page.read_text("utf-8")))) == []


def test_stale_links_and_paths_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# The `--csi` option\n\n## Limits\n\n## Limits\n\n```sh\n# comment\npython tools/gone.py\n```\n\n"
        "[a](#the---csi-option) [b](page.md#limits-1) [c](#comment) [`d`](gone.md) [e](https://example.org)\n"
        "`nodes/relay.py`, `nodes/gone.py`, `sync/`, `gone/`, `dvbs2-short-3/5`\n"
    )
    assert broken_links(page) == ["#comment", "gone.md"]
    assert missing_paths(page.read_text()) == ["nodes/gone.py", "tools/gone.py", "gone/"]

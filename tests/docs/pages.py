"""The manual's pages, as a Markdown parser reads them."""

import functools
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("benchmarks/*/*.md")]


@functools.cache
def tokens(page):
    """Blocks, each followed by what it holds."""
    blocks = MarkdownIt("commonmark").enable("table").parse((ROOT / page).read_text("utf-8"))
    return [token for block in blocks for token in (block, *(block.children or ()))]


def blocks(page, language):
    return [each.content for each in tokens(page) if (each.type, each.info) == ("fence", language)]

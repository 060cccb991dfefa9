"""What the manual points to exists: files, headings, commands and flags."""

import re
from itertools import pairwise
from urllib.parse import unquote, urlsplit

import pytest
import typer

from tests.docs.pages import PAGES, ROOT, tokens
from volcast.cli.main import application

every_page = pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)


def anchors(page):
    """As GitHub makes them."""
    titles = (text.content for tag, text in pairwise(tokens(page)) if tag.type == "heading_open")
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def links(page):
    """The file and the anchor of each one that stays in the repository."""
    for token in tokens(page):
        address = urlsplit(token.attrs.get("href") or token.attrs.get("src") or "")
        if any(address) and not address.scheme:
            target = (page.parent / unquote(address.path)).resolve() if address.path else page
            yield target, unquote(address.fragment)


def code(page):
    kinds = "fence", "code_block", "code_inline"
    return "\n".join(each.content for each in tokens(page) if each.type in kinds)


@every_page
def test_links_and_anchors_resolve(page):
    broken = [
        f"{target.name}#{anchor}"
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert not broken


def test_the_readme_leads_to_every_page():
    assert not set(ROOT.glob("docs/*.md")) - {target for target, _ in links(ROOT / "README.md")}


@every_page
def test_commands_and_their_flags_exist(page):
    commands = typer.main.get_command(application()).commands
    for name, rest in re.findall(r"^volcast ([a-z]+)\b([^#\n]*)", code(page), re.M):
        known = {flag for each in commands[name].params for flag in each.opts}
        assert not set(re.findall(r"--[\w-]+", rest)) - known, f"volcast {name}{rest}"


@every_page
def test_no_internal_module_is_taught(page):
    assert not re.findall(r"(?:from|import) (?:volcast\.|volcast_client\._)\w+", code(page))

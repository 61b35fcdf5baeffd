import re
from itertools import pairwise

import pytest

from tests.support.manual import PAGES, README, ROOT, page_name, tokens


def inline(page):
    return [child for token in tokens(page) for child in token.children or ()]


def local_links(page):
    targets = (each.attrs.get("href") or each.attrs.get("src") for each in inline(page))
    for target in filter(None, targets):
        if "://" not in target:
            path, _, anchor = target.partition("#")
            yield ((page.parent / path).resolve() if path else page), anchor


def anchors(page):
    """As GitHub makes them from the headings."""
    titles = (text for start, text in pairwise(tokens(page)) if start.type == "heading_open")
    return {re.sub(r"[^\w\- ]", "", each.content.lower()).replace(" ", "-") for each in titles}


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_and_anchors_resolve(page):
    for file, anchor in local_links(page):
        assert file.exists()
        assert file.is_relative_to(ROOT)
        assert not anchor or anchor in anchors(file), f"{file.name}#{anchor}"


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_source_files_that_a_page_names_exist(page):
    pattern = r"\b(?:riskcore|agents|monitor|tests|benchmarks|deploy)/[\w/]*(?:\.py|/(?=`))"
    named = set(re.findall(pattern, page.read_text())) - {
        "riskcore/methods/laplace.py",
        "riskcore/products/zero.py",
    }
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_readme_links_to_every_page():
    assert set(PAGES) - {file for file, _ in local_links(README)} == {README}

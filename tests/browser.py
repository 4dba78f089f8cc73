"""Pages as Chromium shows them, on a phone and on paper."""

import os
import shutil
import subprocess
from contextlib import contextmanager
from itertools import pairwise

import pytest
from playwright.sync_api import sync_playwright

PHONE = {"width": 390, "height": 844}
A4_INSIDE_MARGINS = {"width": 680, "height": 1009}  # 180 by 267 mm
SMALLEST_TEXT_PX = 11

# Each piece of text that is shown: its words, its size on the screen, its box, and whether its table scrolls.
TEXTS = """() => {
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), found = [];
  while (walker.nextNode()) {
    const node = walker.currentNode, parent = node.parentElement, range = document.createRange();
    if (!node.data.trim() || parent.closest("script, style")) continue;
    range.selectNode(node);
    const box = range.getBoundingClientRect(), matrix = parent.getScreenCTM?.();
    const px = parseFloat(getComputedStyle(parent).fontSize) * (matrix ? Math.min(matrix.a, matrix.d) : 1);
    found.push({
      words: node.data.trim(), px, left: box.left, right: box.right, top: box.top, bottom: box.bottom,
      shown: box.width > 0 && parent.checkVisibility(), scrolls: !!parent.closest(".scroll"), label: !!matrix,
    });
  }
  return found;
}"""


def program(name, package):
    """Its path. Without it a test is skipped, except in CI."""
    return shutil.which(name) or (pytest.fail if os.environ.get("CI") else pytest.skip)(f"apt install {package}")


@contextmanager
def chromium():
    path = program("chromium", "chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])


def assert_fits_a_phone(page):
    """No text is too small to read, only tables scroll sideways, and no chart's labels run into each other."""
    page.emulate_media(media="screen")
    page.set_viewport_size(PHONE)
    texts = [each for each in page.evaluate(TEXTS) if each["shown"]]
    small = [each for each in texts if each["px"] < SMALLEST_TEXT_PX]
    assert texts
    assert not small, small
    _assert_inside(page, [each for each in texts if not each["scrolls"]], PHONE["width"])


def printed_text(page):
    """The text of the page as a PDF on A4, with a form feed after each sheet. Nothing may be cut off or closed."""
    page.emulate_media(media="print")
    page.set_viewport_size(A4_INSIDE_MARGINS)
    texts = page.evaluate(TEXTS)
    closed = [each["words"] for each in texts if not each["shown"] and not each["label"]]
    assert not closed, closed
    _assert_inside(page, [each for each in texts if each["shown"]], A4_INSIDE_MARGINS["width"])
    command = [program("pdftotext", "poppler-utils"), "-layout", "-", "-"]
    return subprocess.run(command, input=page.pdf(format="A4"), capture_output=True, check=True).stdout.decode()


def _assert_inside(page, texts, width):
    cut = [each for each in texts if each["left"] < -1 or each["right"] > width + 1]
    assert not cut, cut
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    labels = sorted((each for each in texts if each["label"]), key=lambda each: (round(each["top"]), each["left"]))
    for before, after in pairwise(labels):
        assert round(before["top"]) != round(after["top"]) or before["right"] <= after["left"], (before, after)

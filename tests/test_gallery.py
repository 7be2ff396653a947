"""The gallery's page, its script and its stored pictures agree."""

import re

import gallery
import numpy as np
from PIL import Image
from support import ROOT

LARGEST_FILE = 70_000  # bytes; every redrawing stays in the repository's history


def test_the_page_shows_exactly_the_pictures_that_the_script_draws():
    shown = re.findall(r"!\[[^\]]+\]\(images/(.+)\.png\)", (ROOT / "docs" / "gallery.md").read_text())
    assert shown == list(gallery.PICTURES)
    for name in shown:
        assert (gallery.IMAGES / f"{name}.png").stat().st_size < LARGEST_FILE


def test_a_picture_is_drawn_in_colour_at_its_stored_size(tmp_path):
    with Image.open(gallery.draw("sporadic", tmp_path)) as drawn, Image.open(gallery.IMAGES / "sporadic.png") as stored:
        assert drawn.size == stored.size
        coloured = np.ptp(np.array(drawn.convert("RGB")), axis=2) > 100
    assert coloured.mean() > 0.005  # the frame and the text are grey, so these are the curves

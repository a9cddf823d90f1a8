"""Writes a figure as a PNG file of few colours, which is a third of the usual size or less."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import Image  # which Matplotlib requires

from stampc_core.analysis.plots.layout import render

_UNDITHERED: Any = 0  # Pillow names it only from 9.1
_GREYS = (255, 237, 219, 180, 140, 100, 60, 30, 0)  # the paper, the grid, and smooth letters
# The shares of a colour and of white in each tint. The rest is black, as where lines cross.
_TINTS = (
    (1, 0),
    (0.85, 0.15),
    (0.7, 0.3),
    (0.45, 0.55),
    (0.2, 0.8),
    (0.75, 0.05),
    (0.45, 0.1),
    (0.5, 0.3),
)


def small_png(figure: Figure, colours: Sequence[str], dpi: int) -> bytes:
    """Return a figure in greys and in tints of the given colours."""
    tints = [
        255 * (share * np.array(to_rgb(it)) + white) for it in colours for share, white in _TINTS
    ]
    palette, stream = Image.new("P", (1, 1)), io.BytesIO()
    palette.putpalette(np.append(np.repeat(_GREYS, 3), tints).round().astype(np.uint8).tobytes())
    with Image.open(io.BytesIO(render(figure, "png", dpi))) as image:
        image.convert("RGB").quantize(palette=palette, dither=_UNDITHERED).save(stream, "png")
    return stream.getvalue()

"""A field through all snapshots, as a GIF."""

import io
from pathlib import Path

import numpy as np
from PIL import Image

from nssim.post.plots.colours import Limits
from nssim.post.plots.fields import FieldPictures
from nssim.store.files import publish
from nssim.support.errors import InputError

_MOST_FRAMES = 400
_DPI = 80
_MILLISECONDS = 80


def _frame(painter: FieldPictures, name: str, index: int, limits: Limits) -> Image.Image:
    figure = painter.draw(name, index, limits)
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=_DPI, pil_kwargs={"compress_level": 0})
    return Image.open(content).convert("RGB")


def animate(painter: FieldPictures, name: str, path: Path) -> Path:
    """Write a GIF of a field through the snapshots.

    All frames share one colour scale. It ignores the first tenth of them, since a start can be
    impulsive.
    """
    count = painter.result.fields.sizes["time"]
    if count < 3:
        raise InputError(
            f"{painter.result.path}: has too few snapshots to animate. Run an unsteady case with "
            "output.every set."
        )
    stride = -(-count // _MOST_FRAMES)
    indices = range((count - 1) % stride, count, stride)
    scale_indices = np.unique(np.linspace(0.1, 1, 6) * (count - 1) // 1).astype(int)
    lows, highs = zip(*(painter.limits(name, index) for index in scale_indices), strict=True)
    frames = (_frame(painter, name, index, (min(lows), max(highs))) for index in indices)
    first = next(frames)
    others = (frame.resize(first.size).quantize() for frame in frames)
    content = io.BytesIO()
    first.quantize().save(
        content, "GIF", save_all=True, append_images=others, duration=_MILLISECONDS, loop=0
    )
    return publish(path, [content.getvalue()])

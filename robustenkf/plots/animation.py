"""A flow's first rollout under some policies, side by side, as a GIF."""

from typing import IO

import numpy as np
from matplotlib import font_manager
from matplotlib.colors import to_rgb
from PIL import Image, ImageDraw, ImageFont

from robustenkf.common.arrays import Array
from robustenkf.plots.distance import Courses, first_course
from robustenkf.plots.flow import BODY, COLOURS, LIMIT, vorticity_images
from robustenkf.plots.style import FONT, MISSING
from robustenkf.systems.scene import Scene

_WIDTH, _GAP, _CAPTION = 378, 10, 24  # pixels: of a panel, between two, and above them
_LEVELS = 25  # of vorticity. Flat bands keep the file small, and an odd count has one for 0
_MISSING, _BODY, _WHITE, _BLACK = range(_LEVELS, _LEVELS + 4)  # the rest of the palette
_FRAME = 60  # milliseconds
_AT_ONCE = 50  # frames that are interpolated together, which bounds the memory
_MARK = 3  # the radius of an actuator's or a probe's mark, in pixels


def write_animation(file: IO[bytes], courses: Courses, scene: Scene) -> None:
    """The courses share their times."""
    shades = COLOURS(np.linspace(0, 1, _LEVELS))[:, :3]
    colours = np.vstack([shades, [to_rgb(name) for name in (MISSING, BODY, "white", "black")]])
    palette = np.round(255 * colours).astype(np.uint8).tobytes()
    font = ImageFont.truetype(str(font_manager.findfont(FONT)), 13)
    films = {name: _levels(scene, course.field) for name, course in courses.items()}
    frames = []
    for k, time in enumerate(first_course(courses).field_times):
        panels = [_panel(film[k], scene) for film in films.values()]
        size = len(panels) * (_WIDTH + _GAP) - _GAP, _CAPTION + panels[0].height
        frame = Image.new("L", size, _WHITE)
        pen = ImageDraw.Draw(frame)
        pen.fontmode = "1"  # the pixels are places in the palette, which must not be blended
        for i, (name, panel) in enumerate(zip(films, panels, strict=True)):
            frame.paste(panel, (left := i * (_WIDTH + _GAP), _CAPTION))
            pen.text((left + 4, 4), f"{name}, t = {time:.1f}", _BLACK, font)
        frame.putpalette(palette)
        frames.append(frame)
    frames[0].save(file, "gif", save_all=True, append_images=frames[1:], duration=_FRAME, loop=0)


def _levels(scene: Scene, states: Array) -> Array:
    parts = []
    for first in range(0, len(states), _AT_ONCE):
        images = vorticity_images(scene, states[first : first + _AT_ONCE], _WIDTH)
        levels = np.round((np.clip(images / LIMIT, -1, 1) + 1) / 2 * (_LEVELS - 1))
        parts.append(np.nan_to_num(levels, nan=_MISSING).astype(np.uint8))
    return np.concatenate(parts)


def _panel(levels: Array, scene: Scene) -> Image.Image:
    (left, _), (right, top) = scene.window

    def in_pixels(places: Array) -> list[tuple[float, float]]:
        return [(x, -y) for x, y in (places - (left, top)) * _WIDTH / (right - left)]

    panel = Image.fromarray(levels).copy()
    pen = ImageDraw.Draw(panel)
    pen.polygon(in_pixels(scene.body), _BODY)
    for x, y in in_pixels(scene.actuators):
        pen.ellipse((x - _MARK, y - _MARK, x + _MARK, y + _MARK), _WHITE, _BLACK)
    for x, y in in_pixels(scene.probes):
        pen.polygon(
            [(x - _MARK, y + _MARK), (x + _MARK, y + _MARK), (x, y - _MARK)], _WHITE, _BLACK
        )
    return panel

"""A small copy of Matplotlib's font. Embedding the whole one in PDFs doubles the drawing time."""

import functools
from pathlib import Path

import matplotlib
from matplotlib.font_manager import FontEntry, fontManager

from robustenkf.common.atomic import replacing
from robustenkf.common.installation import cache_directory

_CHARACTERS = "".join(map(chr, range(32, 127))) + "λν‖±−–…⁻⁰¹²³⁴⁵⁶⁷⁸⁹₀"


@functools.cache
def font_families() -> list[str]:
    """The copy, kept in the cache, and then the whole font for any other character."""
    path = cache_directory() / "fonts" / f"plain-{matplotlib.__version__}-{len(_CHARACTERS)}.ttf"
    try:
        if not path.exists():
            _write_subset(path)
        matplotlib.font_manager.get_font(path)
    except (OSError, RuntimeError):  # a cache that is read-only or damaged
        return ["DejaVu Sans"]
    fontManager.ttflist.append(FontEntry(fname=str(path), name="robustenkf", size="scalable"))
    return ["robustenkf", "DejaVu Sans"]


def _write_subset(path: Path) -> None:
    from fontTools import subset, ttLib

    path.parent.mkdir(parents=True, exist_ok=True)
    options = subset.Options(hinting=False, notdef_outline=True)
    options.drop_tables += ["GPOS", "GSUB", "GDEF", "MATH", "FFTM", "kern", "gasp"]
    cutter = subset.Subsetter(options)
    cutter.populate(text=_CHARACTERS)
    whole = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
    with ttLib.TTFont(whole) as font, replacing(path) as file:
        cutter.subset(font)
        font.save(file)

"""Fonts for a user's labels. Matplotlib's own lacks scripts such as Chinese, and draws boxes."""

import contextlib
import functools

import matplotlib
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

from d2d_env.errors import warn


def _has(path: str, character: str) -> bool:
    with contextlib.suppress(OSError, RuntimeError):  # FreeType cannot read every font.
        return bool(FT2Font(path).get_char_index(ord(character)))
    return False


@functools.cache
def _installed_fonts() -> list[str]:
    """Looked up afresh, since Matplotlib's own list is cached for good. Plain sans-serif first."""

    def preference(path: str) -> tuple[bool, bool, str]:
        name = path.casefold()
        return "serif" in name or "mono" in name, "regular" not in name, name

    return sorted(font_manager.findSystemFonts(), key=preference)


@functools.cache
def _find_a_font_for(character: str) -> bool:
    """Whether there is one. It joins those that every later text falls back on."""
    families = matplotlib.rcParams["font.family"]
    in_use = (font_manager.FontProperties(family=[family]) for family in families)
    if any(_has(font_manager.findfont(font), character) for font in in_use):
        return True
    for path in _installed_fonts():
        # A font of bitmaps, as for emoji, cannot be scaled or embedded.
        if _has(path, character) and (font := FT2Font(path)).scalable and not font.num_fixed_sizes:
            font_manager.fontManager.addfont(path)
            matplotlib.rcParams["font.family"] = [*families, font.family_name]
            return True
    return False


def drawable(text: str) -> str:
    """A character that no font has is given by its number, so that labels stay distinct."""
    lacking = {c for c in text if not (c.isascii() or _find_a_font_for(c))}
    if lacking:
        warn(
            f"No installed font has all the characters of {text!r}, so figures give some by "
            "number. Install a font that has them, such as Noto Sans CJK for Chinese, or choose "
            "another label, as in LABEL=POLICY."
        )
    return "".join(f"[U+{ord(c):04X}]" if c in lacking else c for c in text)

"""Fonts for a user's labels. Matplotlib's default font draws boxes for Chinese, for example."""

import contextlib
import functools

import matplotlib
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

from d2d_env.errors import warn


def _has_character(path: str, character: str) -> bool:
    with contextlib.suppress(OSError, RuntimeError):  # FreeType cannot read every font.
        return bool(FT2Font(path).get_char_index(ord(character)))
    return False


@functools.cache
def _installed_fonts() -> list[str]:
    """Return the paths of the system's fonts, with plain sans-serif ones first.

    The system is searched again, since Matplotlib never refreshes its cached font list.
    """

    def preference(path: str) -> tuple[bool, bool, str]:
        name = path.casefold()
        return "serif" in name or "mono" in name, "regular" not in name, name

    return sorted(font_manager.findSystemFonts(), key=preference)


@functools.cache
def _find_a_font_for(character: str) -> bool:
    """Return whether any font has the character, and add that font to Matplotlib's fallbacks."""
    families = matplotlib.rcParams["font.family"]
    current_fonts = (font_manager.FontProperties(family=[family]) for family in families)
    if any(_has_character(font_manager.findfont(font), character) for font in current_fonts):
        return True
    for path in _installed_fonts():
        if not _has_character(path, character):
            continue
        font = FT2Font(path)
        # A bitmap font, such as an emoji font, cannot be scaled or embedded.
        if font.scalable and not font.num_fixed_sizes:
            font_manager.fontManager.addfont(path)
            matplotlib.rcParams["font.family"] = [*families, font.family_name]
            return True
    return False


def drawable(text: str) -> str:
    """Replace each character that no font has with its code point, so labels stay distinct."""
    missing_characters = {char for char in text if not (char.isascii() or _find_a_font_for(char))}
    if missing_characters:
        warn(
            f"No installed font has all the characters of {text!r}, so figures give some by "
            "number. Install a font that has them, such as Noto Sans CJK for Chinese, or choose "
            "another label, as in LABEL=POLICY."
        )
    return "".join(f"[U+{ord(char):04X}]" if char in missing_characters else char for char in text)

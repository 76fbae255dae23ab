"""Figures that find a font for users' names."""

import functools
import warnings
from typing import Any

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text


@functools.cache
def _characters(path: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, font_manager.get_font(path).get_charmap()))
    except (OSError, RuntimeError):
        return frozenset()


def _fallbacks(lacking: set[str]) -> tuple[list[str], set[str]]:
    """Installed families that have these characters, and the characters that none has."""
    families = []
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda x: ("Sans" not in x.name, x.name))
    for font in fonts:
        # Last Resort has a placeholder for every character.
        usable = font.style == "normal" and not font.name.replace(" ", "").startswith("LastResort")
        if lacking and usable and lacking & _characters(font.fname):
            families.append(font.name)
            lacking = lacking - _characters(font.fname)
    return families, lacking


class NamingFigure(Figure):
    def _find_fonts(self) -> bool:
        """Returns False if some character will show as a box."""
        whole = True
        for text in self.findobj(Text):
            if not text.get_text().isascii():
                own = _characters(font_manager.findfont(text.get_fontproperties()))
                lacking = {x for x in text.get_text() if x.isprintable()} - own
                families, lacking = _fallbacks(lacking)
                text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
                whole &= not lacking
        return whole

    def draw(self, renderer: Any) -> None:
        if not self._find_fonts() and not vars(self).get("_noted"):
            self._noted = True
            warnings.warn(
                "No installed font has every character of the names, so figures show boxes for "
                "some. Install one that has, such as Noto Sans CJK, and clear Matplotlib's cache.",
                stacklevel=1,
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            super().draw(renderer)

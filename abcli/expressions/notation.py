"""Mathematics as people paste it (Greek letters, superscripts, minus signs), and back."""

import functools
import re
import unicodedata

_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma sigma tau upsilon phi chi psi omega"
)
_SMALL = {chr(ord("α") + offset): name for offset, name in enumerate(_NAMES.split())}
_GREEK = _SMALL | {letter.upper(): name.capitalize() for letter, name in _SMALL.items()}
_LETTERS = {name: letter for letter, name in _GREEK.items()}

_SIGNS = {
    **dict.fromkeys("−–—‐", "-"),
    **dict.fromkeys("×·⋅∗", "*"),
    **dict.fromkeys("\u200b\ufeff\u00ad", ""),
    "÷": "/",
    "⁄": "/",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "∞": "inf",
    "∆": "Delta",
}
_TO_ASCII = str.maketrans(_GREEK | _SIGNS)
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_FRACTION = re.compile("[¼-¾⅐-⅞]")
# NFKC would flatten these into neighbouring text: xⁿ into the name xn, 10₂ into 102.
_RAISED_OR_LOWERED = re.compile("([ªº\u02b0-\u02e4\u1d2c-\u1dbf\u2070-\u207f]|(?<=[0-9.])[₀-₉])")


@functools.lru_cache(maxsize=1024)
def to_ascii(text: str) -> str:
    """Rewrite `λ x²` as `lambda x^(2)`. What is unclear stays, for the parser to refuse."""
    text = _SUPERSCRIPT.sub(lambda m: f"^({unicodedata.normalize('NFKC', m[0])})", text)
    text = text.replace("⁺", "^(+)").replace("⁻", "^(-)")
    text = _FRACTION.sub(lambda m: f"({unicodedata.normalize('NFKC', m[0])})", text)
    parts = _RAISED_OR_LOWERED.split(text)
    parts[::2] = [unicodedata.normalize("NFKC", part) for part in parts[::2]]
    return "".join(parts).translate(_TO_ASCII).replace("√(", "sqrt(")


def symbol(name: str) -> str:
    """A parameter's name for display: λ for lambda."""
    return _LETTERS.get(name, name)

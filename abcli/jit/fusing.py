"""Makes every vector of a group round alike.

Of two products in a sum, LLVM fuses the first. Its optimiser orders them by ranks that differ from
vector to vector, so a path's last digits would depend on its lane, and with that on the threads.
"""

import re

_NAME = r'%(?:[\w.]+|"[^"]+")'
_NEW_FUNCTION = "\ndefine "  # each has names of its own
_PRODUCT = re.compile(rf"({_NAME}) = fmul ")
_SUM = re.compile(rf"( = fadd [^%\n]+)({_NAME}), ({_NAME})")


def _in_order(function: str) -> str:
    places = {found[1]: found.start() for found in _PRODUCT.finditer(function)}

    def ordered(found: re.Match[str]) -> str:
        head, a, b = found.groups()
        swaps = a in places and b in places and places[b] < places[a]
        return f"{head}{b}, {a}" if swaps else found[0]

    return _SUM.sub(ordered, function)


def with_products_in_order(module: str) -> str:
    """For optimised code, as text. In each sum of two products, the earlier one comes first."""
    return _NEW_FUNCTION.join(map(_in_order, module.split(_NEW_FUNCTION)))

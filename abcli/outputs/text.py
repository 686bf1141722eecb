"""Numbers, intervals and lists as people read them."""

import math

FLAGGED = ("unreliable", "biased", "unresolved")  # the verdicts that warn against a number


def rounded(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{value:#.{digits}g}".removesuffix(".")


def interval(low: float | None, high: float | None, digits: int = 3) -> str:
    if low is None and high is None:
        return "-"
    return f"[{rounded(low, digits)}, {rounded(high, digits)}]"


def resolving(
    value: float | None, low: float | None, high: float | None, digits: int
) -> tuple[str, str]:
    """Return a value and its interval, with enough digits to show two of the interval's width."""
    ends = [end for end in (low, value, high) if end is not None]
    if ends and (width := max(ends) - min(ends)):
        size = max(map(abs, ends))
        digits = min(
            17,
            max(
                digits,
                math.floor(math.log10(size)) - math.floor(math.log10(width / 2 or width)) + 2,
            ),
        )
    return rounded(value, digits), interval(low, high, digits)


def paths_text(count: int) -> str:
    return "1 path" if count == 1 else f"{count:,} paths"


def joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def unbroken(text: str) -> str:
    """Return text in which no line can break inside `a = b`."""
    return text.replace(" = ", "\xa0=\xa0")


def printable(text: str) -> str:
    """Return text with its control characters spelled out, for a terminal to show as text."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)

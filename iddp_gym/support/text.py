"""Users' text, made safe to show."""

import unicodedata


def plain(text: str) -> str:
    """Characters that would steer a terminal or break a picture are written out, as in \\x1b."""
    return "".join(
        c if c.isprintable() or unicodedata.category(c) == "Zs" else ascii(c)[1:-1] for c in text
    )

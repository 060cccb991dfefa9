"""What a symbol may be called."""

from volcast.errors import InputError

MAX_SYMBOL_LENGTH = 64


def check_symbol(name: str) -> None:
    """Refuse a name that would not stay plain text in a key, a log line or a spreadsheet."""
    if not 1 <= len(name) <= MAX_SYMBOL_LENGTH:
        raise InputError(f"a symbol has 1 to {MAX_SYMBOL_LENGTH} characters, not {len(name)}")
    if not name.isprintable():
        raise InputError(f"symbol {name!r} holds a control or invisible character; remove it")
    if name != name.strip():
        raise InputError(f"symbol {name!r} starts or ends with a space; remove it")
    if name[0] in "=+-@":
        raise InputError(
            f"symbol {name!r} starts with {name[0]!r}, which a spreadsheet would run as a "
            "formula; rename it"
        )

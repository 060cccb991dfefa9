"""Numbers as people write them: decimal commas, grouped thousands, currency signs."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from volcast.errors import InputError
from volcast.files.notes import Notes, quoted
from volcast.files.tables import Cells, is_text
from volcast.numeric import Bools, Floats

_PLAIN = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)$"
_MISSING = r"(?i)^(|-+|\.|na|n/a|#n/a|nan|null|none|<na>|\\n)$"
_CURRENCY = r"^(?:[$€£¥₹]|R\$|USD|EUR) ?|[ \x{a0}]?(?:[$€£¥₹%]|USD|EUR)$"
_SPACED_THOUSANDS = r"[ '\x{a0}\x{202f}\x{2019}](\d{3})"


def plain_numbers(cells: Cells) -> Floats:
    """NaN for every cell that is not a number as a programming language writes it."""
    try:
        numbers = cells.cast(pa.float64(), safe=False)
    except pa.ArrowInvalid:
        numbers = pc.if_else(pc.match_substring_regex(cells, _PLAIN), cells, None).cast(
            pa.float64()
        )
    return numbers.to_numpy(zero_copy_only=False)


def read_numbers(cells: Cells, decimal: str, in_percent: bool = False) -> tuple[Floats, Bools]:
    """The values, NaN where there is none, and which cells hold something that is no number."""
    if pa.types.is_timestamp(cells.type):
        return np.full(len(cells), np.nan), np.ones(len(cells), bool)
    plain = decimal == "point" or not is_text(cells)
    values = plain_numbers(cells).copy() if plain else np.full(len(cells), np.nan)
    unreadable = np.zeros(len(cells), bool)
    if is_text(cells) and len(rest := np.flatnonzero(np.isnan(values))):
        odd = pc.utf8_normalize(cells.take(rest), "NFKC")
        mark, group = (r"\.", ",") if decimal == "point" else (",", r"\.")
        bare = _bare(odd)
        # Groups of two are India's lakhs and crores.
        grouped = rf"^[-+]?[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}}({mark}\d*)?$"
        valid = pc.or_(
            pc.match_substring_regex(bare, grouped), pc.invert(pc.match_substring(bare, group[-1]))
        )
        bare = pc.replace_substring(pc.replace_substring(bare, group[-1], ""), ",", ".")
        percent = _mask(pc.ends_with(odd, "%")) & (not in_percent)
        values[rest] = plain_numbers(pc.if_else(valid, bare, None)) / np.where(percent, 100, 1)
        unreadable[rest] = np.isnan(values[rest]) & ~_mask(pc.match_substring_regex(odd, _MISSING))
    return values, unreadable


def decimal_mark(samples: list[Cells], separator: str, notes: Notes) -> str:
    """ "point" or "comma", from the cells that can be read only one way."""
    texts = [_bare(sample) for sample in samples if is_text(sample)]
    if not texts:
        return "point"
    cells = pa.concat_arrays(texts)
    points, commas = _proofs(cells, r"\.", ","), _proofs(cells, ",", r"\.")
    if commas > points:
        notes.say("decimal commas")
        return "comma"
    doubtful = cells.filter(pc.match_substring_regex(cells, r"^[-+]?\d+,\d{3}$"))
    if len(doubtful) and not points and separator != ",":
        raise InputError(
            f"in {quoted(doubtful[0])} the comma could mark decimals or thousands; give "
            "--decimal comma or --decimal point"
        )
    return "point"


def _proofs(cells: Cells, mark: str, group: str) -> int:
    """How many cells show that `mark` is the decimal mark and `group` is not."""
    fractions = rf"\d*{mark}(\d\d?|\d{{4,}}|\d+[eE].*)|(0?|\d{{4,}}){mark}\d+"
    groups = rf"[\d{group}]+{group}\d{{3}}({mark}\d+|{group}\d{{3}})"
    return int(_mask(pc.match_substring_regex(cells, rf"^[-+]?({fractions}|{groups})$")).sum())


def _bare(cells: Cells) -> Cells:
    cells = pc.replace_substring(pc.replace_substring_regex(cells, _CURRENCY, ""), "\u2212", "-")
    return pc.replace_substring_regex(cells, _SPACED_THOUSANDS, r"\1")


def _mask(flags: Cells) -> Bools:
    return flags.to_numpy(zero_copy_only=False)

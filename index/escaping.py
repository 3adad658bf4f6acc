r"""Making users' text harmless in terminals and spreadsheets, and reading it back from a CSV file.

`from_cell` undoes `to_cell` for any text. Both leave ordinary apostrophes and backslashes alone, so a table that
another program wrote reads as it stands.

=========================  ==========================  ================================================================
Text                       In CSV                      Rule
=========================  ==========================  ================================================================
``+44``                    ``'+44``                    An apostrophe goes before ``=``, ``+``, ``-`` or ``@`` at the
                                                       start of a cell, and before any spaces or quotes that precede it.
``Live;=1``                ``Live;'=1``                So it does after a semicolon, where some programs start a cell.
``'+44``, ``'Til Dawn``    ``''+44``, ``'Til Dawn``    The text's own apostrophe gets another only where it could be
                                                       taken for ours.
A tab                      ``\x09``                    Control characters, bytes that are not UTF-8, and a blank at
                                                       either end are spelled out.
``a\x09``, ``AC\DC``       ``a\\x09``, ``AC\DC``       The text's own backslash is doubled only where it could be taken
                                                       for ours.
=========================  ==========================  ================================================================
"""

import json
import re

#: What is trimmed from the ends of a cell or a line: spaces, invisible marks, and the end-of-file character of DOS.
BLANK = " \t\u00a0\u200b\ufeff\x1a"
#: Control characters, line separators, the marks that reverse the direction of text, and bytes that are not UTF-8.
_UNPRINTABLE = "[\0-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]"
#: What `_spelling` gives for those and for the blanks, after the backslash.
_CODE = "x(?:[0189a-f][0-9a-f]|20|7f)|u(?:00[89][0-9a-f]|00a0|200b|202[89a-e]|206[6-9]|d[89a-f][0-9a-f]{2}|feff)"
#: Python holds the byte 0x80 of a name that is not UTF-8 as the character 0xDC80, and so on.
_STRAY_BYTES = 0xDC00

#: A character to spell out, or text that looks like a spelling, with the backslashes before it.
_TO_SPELL = re.compile(rf"(?<!\\)(\\*+)(?:({_UNPRINTABLE}|\A[{BLANK}]|[{BLANK}]\Z)|(?<=\\)(?={_CODE}))")
#: Backslashes and a code. After an odd number of them, the code is a spelling.
_SPELLED = re.compile(rf"(?<!\\)(\\++)({_CODE})")

#: The start of a formula. It may lie behind spaces and quotes, which a spreadsheet can drop, and behind apostrophes,
#: so that a text's own apostrophe is never taken for ours.
_FORMULA = r"""(?=['"\s]*[=+\-@\uff1d\uff0b\uff0d\uff20]|'*[\t\r\n])"""
#: Where a spreadsheet may start a cell. In many countries it splits at semicolons, and then pays no heed to quotes.
_CELL_START = r"(?:\A|(?<=;))"


def _spelling(char: str) -> str:
    """The escape for one character: two hexadecimal digits for a byte, or else four."""
    code = ord(char)
    is_byte = code < 0x80 or 0x80 <= code - _STRAY_BYTES <= 0xFF
    return f"\\x{code & 0xFF:02x}" if is_byte else f"\\u{code:04x}"


def _character(code: str) -> str:
    """The inverse of `_spelling`, from what follows the backslash."""
    number = int(code[1:], 16)
    return chr(number + _STRAY_BYTES if code[0] == "x" and number >= 0x80 else number)


def printable(text: object) -> str:
    """`text` with whatever a terminal would act on, and bytes that are not UTF-8, spelled out."""
    return re.sub(_UNPRINTABLE, lambda found: _spelling(found[0]), str(text))


def to_cell(text: str) -> str:
    """`text` for a CSV file, with an apostrophe before whatever a spreadsheet could run as a formula.

    What is not printable is spelled out, and so is a blank at either end. The text's own backslashes are doubled
    where they stand before such a spelling, or before something that looks like one.
    """
    guarded = re.sub(_CELL_START + _FORMULA, "'", text)
    return _TO_SPELL.sub(lambda found: 2 * found[1] + (_spelling(found[2]) if found[2] else ""), guarded)


def from_cell(cell: str) -> str:
    """The text that `to_cell` made this `cell` from."""

    def unspelled(found: re.Match[str]) -> str:
        backslashes, is_spelling = divmod(len(found[1]), 2)
        return "\\" * backslashes + (_character(found[2]) if is_spelling else found[2])

    guarded = _SPELLED.sub(unspelled, cell) if "\\" in cell else cell
    return re.sub(f"{_CELL_START}'{_FORMULA}", "", guarded) if "'" in guarded else guarded


def to_json_cell(value: object) -> str:
    """A list or a mapping for a CSV file: exact JSON, in which no semicolon stands before a formula."""
    return re.sub(";" + _FORMULA, r"\\u003b", json.dumps(value))

"""TSV and CSV output in which users' text stays text, even in a spreadsheet."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

# A spreadsheet takes such a cell for a formula, unless it is a plain number or a lone dash.
_FORMULA = r"^\s*[=+\-@]"
_NUMBER = r"^([+\-]?\d+(\.\d*)?([eE][+\-]?\d+)?|-)$"
_BREAKS = r"[\x00-\x1f\x7f\x{85}\x{2028}\x{2029}]"
_GUARDED = re.compile(r"'\s*[=+\-@]")
LIST_DECIMALS = 4


def header_line(names: Sequence[str], separator: str = "\t") -> bytes:
    return format_rows([pa.array([name]) for name in names], separator)


def format_rows(columns: Sequence[pa.Array], separator: str = "\t") -> bytes:
    return concatenated(format_lines(columns, separator))


def format_lines(columns: Sequence[pa.Array], separator: str = "\t") -> pa.Array:
    """One line for each row. A null is an empty cell, and a list is joined by commas."""
    return _lines([_cells(column, separator).fill_null("") for column in columns], separator)


def join_cells(cells: Sequence[pa.Array], separator: str) -> bytes:
    return concatenated(_lines(cells, separator))


def concatenated(lines: pa.Array) -> bytes:
    whole = pa.LargeListArray.from_arrays([0, len(lines)], lines)
    return pc.binary_join(whole, pa.scalar(b"", lines.type))[0].as_py()


def as_text(column: pa.Array) -> pa.Array:
    """Cells on one line each, with an apostrophe before any that would be a formula."""
    if pa.types.is_list(column.type) or pa.types.is_large_list(column.type):
        column = _joined(column.cast(pa.list_(column.type.value_type)))
    elif not (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
        return column.cast(pa.string())
    text = pc.replace_substring_regex(column.cast(pa.string()), _BREAKS, " ")
    formula = pc.and_not(pc.match_substring_regex(text, _FORMULA), pc.match_substring_regex(text, _NUMBER))
    return pc.if_else(formula, pc.binary_join_element_wise("'", text, ""), text)


def unguarded(cell: str) -> str:
    """Undo the apostrophe of `as_text`."""
    return cell[1:] if _GUARDED.match(cell) else cell


def _lines(cells: Sequence[pa.Array], separator: str) -> pa.Array:
    ended = pc.binary_join_element_wise(cells[-1], "", "\n")
    return pc.binary_join_element_wise(*cells[:-1], ended, separator).cast(pa.large_binary())


def _cells(column: pa.Array, separator: str) -> pa.Array:
    text = as_text(column)
    return text if pa.types.is_primitive(column.type) else _quoted(text, separator)


def _joined(lists: pa.ListArray) -> pa.Array:
    values = lists.values
    if pa.types.is_floating(values.type):
        values = pc.round(values.cast(pa.float64()), LIST_DECIMALS)
    texts = pa.ListArray.from_arrays(lists.offsets, values.cast(pa.string()).fill_null(""))
    return pc.if_else(lists.is_valid(), pc.binary_join(texts, ","), pa.scalar(None, pa.string()))


def _quoted(text: pa.Array, separator: str) -> pa.Array:
    # Where the list separator is a semicolon, a spreadsheet would start a new cell after one.
    needs_quotes = pc.match_substring_regex(text, f'["{separator};]')
    if not pc.any(needs_quotes).as_py():
        return text
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(needs_quotes, quoted, text)

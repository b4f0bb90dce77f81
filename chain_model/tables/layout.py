"""Which rows of a sheet are titles, headers, data and summaries."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from chain_model.arrays import Indices
from chain_model.errors import InputError
from chain_model.tables import headers, times
from chain_model.tables.cells import Kind, Sheet, is_length, is_spoilt, looks_numeric

_MOST_ODD_ROWS = 100_000  # they are judged one by one


@dataclass
class Block:
    """Rows of data. `header` has a list for each column, with its text in each row above."""

    rows: Indices
    header: list[list[str]] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)


class Layout:
    """The blocks of a sheet, and the rows below the first header that hold no data."""

    def __init__(self, sheet: Sheet, corner_may_be_number: bool) -> None:
        self.sheet, kinds = sheet, sheet.kinds
        self.summaries: list[int] = []
        self.remarks: list[int] = []
        self._filled = kinds != Kind.EMPTY
        self._counts = self._filled.sum(axis=1, dtype=np.int32)
        self._present = np.flatnonzero((self._counts > 0) & ~sheet.comments)
        if sheet.named:
            rows = self._present[self._present > 0]
            self.blocks = [Block(rows, [[name] for name in sheet.row(0)])] if len(rows) else []
        else:
            self.blocks = self._find_blocks(corner_may_be_number)
        if not self.blocks:
            raise InputError(f"{sheet.name} has no rows of numbers")

    def _find_blocks(self, corner_may_be_number: bool) -> list[Block]:
        data = self._plain_data()
        if not data.any():
            return []
        others = self._present[~data[self._present]]
        self._drop_preamble(data)
        if corner_may_be_number and self._starts_with_times(np.flatnonzero(data)):
            data[data.argmax()] = False
        self._mark_header_rows(data)
        self._judge_other_rows(data, others)
        rows = np.setdiff1d(self._present, self.summaries) if self.summaries else self._present
        is_data = data[rows]
        bounds = np.flatnonzero(np.diff(is_data, prepend=False, append=False)).tolist()
        blocks: list[Block] = []
        for before, start, stop in zip([0, *bounds[1::2]], bounds[::2], bounds[1::2], strict=False):
            blocks.append(self._block(rows[before:start].tolist(), rows[start:stop], blocks))
        self.remarks = rows[bounds[-1] :].tolist() if bounds else []
        return blocks

    def _plain_data(self) -> np.ndarray:
        """The rows with numbers, and without text where other rows have numbers."""
        kinds, used = self.sheet.kinds, ~self.sheet.comments
        numeric = ((kinds == Kind.NUMBER) | (kinds == Kind.QUANTITY)) & used[:, None]
        text = (kinds == Kind.TEXT) & used[:, None]
        votes = numeric.any(axis=1)
        self._numeric = np.zeros(kinds.shape[1], dtype=bool)
        for k in np.flatnonzero(numeric.any(axis=0)):
            against = self.sheet.codes[text[:, k] & votes, k]
            if len(against) < 50:  # a header or a summary does not speak against its column
                against = [c for c in against if not _is_vocabulary(self.sheet.word(c))]
            self._numeric[k] = np.count_nonzero(numeric[:, k]) >= len(against)
        self._key = int(self._numeric.argmax())
        self._width = int(self._numeric.sum())
        blank = (kinds[:, self._numeric] == Kind.MISSING).all(axis=1) & used & votes.any()
        for row in np.flatnonzero(blank)[:100]:  # dashes alone are a rule, or stand for no units
            blank[row] = bool("".join(self.sheet.row(int(row))).strip("-—"))
        votes |= blank
        return votes & ~text[:, self._numeric].any(axis=1)

    def _starts_with_times(self, rows: Indices) -> bool:
        """Whether a table of numbers alone has a header, over a number in its corner."""
        if len(rows) < 4 or self._width < 3 or self._named_above(rows[0]):
            return False
        kinds = self.sheet.kinds[rows[:4]][:, self._numeric]
        if kinds[0, 0] == Kind.NUMBER and (kinds[1:, 0] == Kind.QUANTITY).all():
            return True
        codes = self.sheet.codes[:, self._numeric]
        values = np.fmax(*(self.sheet.values(mark) for mark in ("point", "comma")))
        if self.sheet.has_style["point"][codes[rows[:4]]].all():
            values = self.sheet.values("point")
        top, side = values[codes[rows[0]]], values[codes[rows[1:5], 0]]
        steps = np.diff(side)
        if not ((steps > 0).all() or (steps < 0).all()):
            return False
        if (kinds[0, 1:] == Kind.QUANTITY).sum() > 1:
            return not (kinds[1:, 1:] == Kind.QUANTITY).any()
        in_line = (side[0] - top[0]) * steps[0] > 0
        starts_at_zero = top[1] == 0 and not (top % 1).any()
        return bool((np.diff(top[1:]) > 0).all() and (starts_at_zero or not in_line))

    def _named_above(self, row: int) -> bool:
        return any(
            self._names(k, headers.FAINT) and self._counts[k] >= self._width
            for k in range(max(row - 3, 0), row)
        )

    def _names(self, row: int, least: int = headers.USUAL) -> int:
        """How many cells of a row name a kind of column."""
        codes = self.sheet.codes[row][self.sheet.kinds[row] == Kind.TEXT]
        return sum(headers.names_a_column(self.sheet.word(code), least) for code in codes)

    def _drop_preamble(self, data: np.ndarray) -> None:
        """Lines such as `Temperature,37` above the first header are no data."""
        for row in self._present[~data[self._present]][:100]:
            if self._names(row) and self._counts[row] >= min(self._width, 2):
                if (self._counts[:row][data[:row]] < self._counts[row]).all() and data[row:].any():
                    data[:row] = False
                return

    def _mark_header_rows(self, data: np.ndarray) -> None:
        """Take out of the data the rows of numbers that are headers or titles."""
        kinds, key, present = self.sheet.kinds, self._key, self._present
        if self._width < 2:
            return
        lone = np.flatnonzero(data & (self._counts == 1))
        first = data & (kinds[:, key] != Kind.EMPTY) & (self._counts > 1)
        if not times.is_stamp(self.sheet.word(self.sheet.codes[first.argmax(), key])):
            for row in lone[(kinds[lone] == Kind.QUANTITY).any(axis=1)]:
                data[row] = is_length("".join(self.sheet.row(row)))
        if self._width < 3 or not first.any():
            return
        above = present[present < first.argmax()]
        named = [row for row in above if self._names(row, headers.HINTED) > 1]
        if named and self._filled[named[-1], self._numeric].all():
            return
        # Times or positions as names, over an empty corner. Later blocks may have others.
        data[above] = False
        follows_gap = np.append(True, ~data[:-1])
        for row in np.flatnonzero(data & follows_gap & (kinds[:, key] == Kind.EMPTY)):
            while row < len(data) and data[row] and kinds[row, key] == Kind.EMPTY:
                data[row], row = False, row + 1
        for row in above[self._counts[above] > 1]:
            data &= ~self._repeats(row)

    def _repeats(self, row: int, among: slice | int = slice(None)) -> np.ndarray:
        """Which rows are the same as `row` beyond the corner."""
        codes = self.sheet.codes[:, self._key + 1 :]
        return np.asarray((codes[among] == codes[row]).all(axis=-1) & (codes.shape[1] > 1))

    def _judge_other_rows(self, data: np.ndarray, others: Indices) -> None:
        """Below the first header, a row with text is a summary, a title, a header or spoilt."""
        if not data.any():
            return
        first, last = np.flatnonzero(data)[[0, -1]]
        above = [
            row
            for row in self._present[self._present < first]
            if self._counts[row] >= min(self._width, 2)
        ]
        start = next((row for row in above[::-1] if self._names(row)), first)
        others = others[others > start]
        data[others[_MOST_ODD_ROWS:]] = True
        for row in map(int, others[:_MOST_ODD_ROWS]):
            texts = [text for text in self.sheet.row(row) if text]
            words = [text for text in texts if not looks_numeric(text)]
            numbers = len(texts) - len(words)
            if row > first:  # above it, such a cell is a unit
                numbers += int((self.sheet.kinds[row, self._key + 1 :] == Kind.QUANTITY).sum())
            if row > first and any(self._repeats(header, row) for header in above[-3:]):
                continue
            if row > first and numbers and words and headers.is_summary(words[0]):
                self.summaries.append(row)
            elif self._names(row, headers.HINTED) or not words:
                continue
            elif row < first:
                data[row] = is_spoilt(words[0]) and not re.search(
                    r"\d.*[/^]|^(rep|r)\w* ", words[0]
                )
                data[row] &= not headers.is_replicate(words[0])
                data[row] |= self._lone_fault(row, numbers, start)
            elif row > last:
                apart = not data[row - 1] or self._counts[row] < self._width
                data[row] = not apart and (numbers > 0 or all(map(is_spoilt, words)))
            else:
                whole = self._counts[row] >= self._width and all(map(is_spoilt, words))
                data[row] = self._width == 1 or whole or (numbers > 0 and data[row - 1])
        self._find_unlabelled_summaries(data)

    def _lone_fault(self, row: int, numbers: int, header: int) -> bool:
        """Whether a row under a full header is data with a fault, and no second header."""
        names = [text for text in np.array(self.sheet.row(header))[self._numeric] if text]
        return numbers > 0 and len(set(names)) == self._width

    def _find_unlabelled_summaries(self, data: np.ndarray) -> None:
        """Summaries whose name stands in a column of labels, with no position or time."""
        labelled = (self.sheet.kinds[:, ~self._numeric] == Kind.TEXT).any(axis=1)
        rows = np.flatnonzero(data & labelled & (self.sheet.kinds[:, self._key] == Kind.EMPTY))
        for row in rows[self._counts[rows] < np.median(self._counts[data])] if len(rows) else []:
            if headers.is_summary(next(text for text in self.sheet.row(row) if text)):
                self.summaries.append(int(row))
                data[row] = False

    def _block(self, above: list[int], rows: Indices, earlier: list[Block]) -> Block:
        sheet, key = self.sheet, self._key
        wide = [row for row in above if self._counts[row] > 1 or self._width == 1]
        if wide and wide[-1] + 1 in above and self._names(wide[-1] + 1):
            wide.append(wide[-1] + 1)  # the name of the first column, under that of the header
        if earlier:  # a later block keeps the header, unless it has one of its own
            wide = [
                row for row in wide if self._counts[row] > 2 or self._names(row, headers.HINTED)
            ]
        elif not any(self._names(row) for row in wide):
            wide = self._commented_header(rows[0]) or [
                row for row in wide if self._filled[row, self._numeric][-1] or row != wide[-1]
                or self._names(row, headers.FAINT) or not self._filled[row, key]
            ]  # fmt: skip
        if not wide:
            titles = [" ".join(filter(None, sheet.row(row))) for row in above]
            return Block(rows, earlier[-1].header if earlier else [], titles)
        main = max(wide[::-1][:4], key=lambda row: self._names(row, headers.HINTED) > 0)
        main = max([main, *wide[::-1][:4]], key=lambda row: min(self._names(row), 2))
        lines = [main, *(row for row in wide if row > main)]
        while lines[0] - 1 in above and self._spans(lines[0] - 1, lines):
            lines.insert(0, lines[0] - 1)
        titles = [" ".join(filter(None, sheet.row(row))) for row in above if row not in lines]
        texts = [sheet.row(row) for row in lines]
        filled = self._filled[rows[:50]].any(axis=0)
        for upper, lower in zip(texts, [*texts[1:], None], strict=True):
            _spread_merged(upper, lower, filled, key)
        return Block(rows, [list(column) for column in zip(*texts, strict=True)], titles)

    def _commented_header(self, first: int) -> list[int]:
        rows = np.flatnonzero(self.sheet.comments[:first])[::-1][:50].tolist()
        return [r for r in rows if self._counts[r] == self._counts[first] and self._names(r)][:1]

    def _spans(self, row: int, lines: list[int]) -> bool:
        """Whether a row belongs to the header below it, and is no title."""
        if self._counts[row] == 1 and self._filled[row, : self._key + 1].any():
            return False
        names = zip(*(self.sheet.codes[line, self._numeric] for line in lines), strict=True)
        unnamed = not self._filled[lines][:, self._numeric].any(axis=0).all()
        stamped = sum(map(times.is_stamp, self.sheet.row(row))) > 1
        return (
            not self._filled[row, self._key] or len(set(names)) < self._width or unnamed or stamped
        )


def _is_vocabulary(text: str) -> bool:
    return headers.names_a_column(text, headers.FAINT) or headers.is_summary(text)


def _spread_merged(upper: list[str], lower: list[str] | None, filled: np.ndarray, key: int) -> None:
    """A merged cell is saved as its text and then empty cells. Give each of them the text."""
    starts = [k for k, text in enumerate(upper) if text]
    if lower is None:  # with no names below, only a regular pattern shows a merger
        starts = [k for k in starts if k > key]
        ends = [*starts[1:], int(np.flatnonzero(filled)[-1]) + 1]
        if len(starts) < 2 or len(set(np.subtract(ends, starts))) > 1:
            return
    for start, stop in pairwise([*starts, len(upper)]):
        if start == key and headers.evidence(upper[start], "x"):
            continue
        for k in range(start + 1, stop):
            upper[k] = upper[start] if filled[k] else ""

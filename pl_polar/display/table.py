"""Tables, as aligned text and as HTML, and objects that display as one."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from textwrap import fill


def _cell(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, int) and not isinstance(value, bool):
        return f"{value:,}"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True)
class TextTable:
    """The first column names the row and aligns left; the others align right."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    notes: Sequence[str] = ()

    def __str__(self) -> str:
        lines = [list(self.header), *([_cell(value) for value in row] for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        text = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip() for name, *cells in lines
        ]
        return "\n".join([*text, *(fill(note, 100) for note in self.notes)])

    def html(self) -> str:
        def line(tag: str, values: Sequence[object]) -> str:
            cells = (
                f'<{tag} style="text-align:{"right" if column else "left"}">{escape(_cell(value))}</{tag}>'
                for column, value in enumerate(values)
            )
            return f"<tr>{''.join(cells)}</tr>"

        body = "".join(line("td", row) for row in self.rows)
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return f"<table><thead>{line('th', self.header)}</thead><tbody>{body}</tbody></table>{notes}"


class Tabular:
    """Prints as its table, and displays as it in a notebook."""

    def _table(self) -> TextTable:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self._table())

    def _repr_html_(self) -> str:
        return self._table().html()


class Described(Tabular):
    """A list of facts: one line in a terminal, a table in a notebook."""

    def _facts(self) -> dict[str, object]:
        raise NotImplementedError

    def _table(self) -> TextTable:
        return TextTable((type(self).__name__, ""), list(self._facts().items()))

    def __repr__(self) -> str:
        facts = (f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in self._facts().items())
        return f"{type(self).__name__}({', '.join(facts)})"

"""One table, written in the ways in which people and programs save it."""

import csv
import gzip
import io

import openpyxl


def _cell(cell, decimal, gap, number):
    if cell is None:
        return gap
    return cell if isinstance(cell, str) else number(cell).replace(".", decimal)


def text(rows, sep=",", decimal=".", gap="", number=repr, **dialect):
    """Rows of strings, numbers and None (an unknown value) as delimited text."""
    out = io.StringIO()
    cells = [[_cell(cell, decimal, gap, number) for cell in row] for row in rows]
    csv.writer(out, delimiter=sep, lineterminator="\n", **dialect).writerows(cells)
    return out.getvalue()


def workbook(rows, top=0, left=0, title=None):
    book = openpyxl.Workbook()
    book.active.cell(1, 1, title)
    for i, row in enumerate(rows, top + 1):
        for j, cell in enumerate(row, left + 1):
            book.active.cell(i, j, cell)
    book.create_sheet("About")["A1"] = "Where the numbers came from"
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def _aligned(rows, decimal="."):
    cells = [[_cell(cell, decimal, "NaN", repr) for cell in row] for row in rows]
    return "".join(
        "".join((f'"{c}"' if " " in c else c).rjust(16) for c in row) + "\n" for row in cells
    )


def _with_line(content, line):
    lines = content.splitlines(keepends=True)
    return "".join([*lines[:-1], line, lines[-1]])


def _commas(rows):
    return "," * (max(map(len, rows)) - 1)


FORMS = {
    "plain": text,
    "byte-order mark": lambda rows: text(rows).encode("utf-8-sig"),
    "UTF-16": lambda rows: text(rows, "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": lambda rows: text(rows).encode("utf-16-be"),
    "Windows-1252": lambda rows: text(rows).encode("cp1252"),
    "semicolons": lambda rows: text(rows, ";"),
    "decimal commas": lambda rows: text(rows, ";", ","),
    "quoted decimal commas": lambda rows: text(rows, ",", ","),
    "tabs": lambda rows: text(rows, "\t"),
    "tabs and decimal commas": lambda rows: text(rows, "\t", ","),
    "aligned": _aligned,
    "aligned decimal commas": lambda rows: _aligned(rows, ","),
    "CRLF": lambda rows: text(rows).replace("\n", "\r\n"),
    "CR": lambda rows: text(rows).replace("\n", "\r"),
    "no last line end": lambda rows: text(rows).rstrip("\n"),
    "title": lambda rows: f"Results of the second survey\n{text(rows)}",
    "title with a year": lambda rows: f"Survey 2024, all sites\n\n{text(rows)}",
    "padded title": lambda rows: f"Survey{_commas(rows)}\n{_commas(rows)}\n{text(rows)}",
    "export details": lambda rows: f"Exported by,Lab\nDate,2024-03-01\n\n{text(rows)}",
    "comments": lambda rows: f"# made on day 3\n# with 2 probes\n{text(rows)}# end\n",
    "code fence": lambda rows: f"```csv\n{text(rows)}```\n",
    "footnote": lambda rows: f"{text(rows)}\nSource: our own work\n",
    "blank line": lambda rows: _with_line(text(rows), "  \n") + "\n\n",
    "empty rows below": lambda rows: text(rows) + f"{_commas(rows)}\n" * 3,
    "trailing separator": lambda rows: text(rows).replace("\n", ",\n"),
    "declared separator": lambda rows: f"sep=;\n{text(rows, ';')}",
    "all quoted": lambda rows: text(rows, quoting=csv.QUOTE_ALL),
    "spaces": lambda rows: text(rows).replace(",", " , "),
    "NA": lambda rows: text(rows, gap="NA"),
    "NaN": lambda rows: text(rows, gap="NaN"),
    "exponents": lambda rows: text(rows, number=lambda x: f"{x:.10E}"),
    "gzip": lambda rows: gzip.compress(text(rows).encode()),
    "xlsx": workbook,
    "xlsx with a title": lambda rows: workbook(rows, top=2, title="Survey"),
    "xlsx in the middle": lambda rows: workbook(rows, top=3, left=2),
}


def save(folder, content, name="table.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path

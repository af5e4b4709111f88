"""One short test of a made-up cell, for writing in many layouts."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import openpyxl

from cellgauge import read_log

START = datetime(2024, 3, 14, 23, 58)
OWN_HEADER = "time_s,current_a,voltage_v,temperature_c"


class Row(NamedTuple):
    n: int
    t: float
    i: float
    """Positive on discharge."""
    v: float
    c: float

    @property
    def date(self):
        return START + timedelta(seconds=self.t)

    @property
    def clock(self):
        return f"{self.t // 3600:02.0f}:{self.t // 60 % 60:02.0f}:{self.t % 60:02.0f}"

    @property
    def step(self):
        return self._replace(t=self.t % 90)

    def label(self, rest, discharge, charge):
        return discharge if self.i > 0 else charge if self.i < 0 else rest


def _rows():
    current_a = np.repeat([0.0, 1.5, 0.0, -0.75], 10)
    voltage_v = 3.7 - 0.04 * current_a - 0.001 * np.cumsum(current_a)
    return [Row(n + 1, 9.0 * n, float(current_a[n]), round(float(voltage_v[n]), 4), 24.5) for n in range(40)]


ROWS = _rows()


def table(header, row_text, rows=ROWS):
    return "\n".join([header, *map(row_text, rows)]) + "\n"


def own_row(row):
    return f"{row.t},{row.i},{row.v},{row.c}"


OWN = table(OWN_HEADER, own_row)


def written(folder, content, name="log.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(folder, content, **options):
    return read_log(written(folder, content), **options)


def workbook(folder, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(folder / "log.xlsx")
    return folder / "log.xlsx"


def assert_is_the_test(log, rows=ROWS):
    _, time_s, current_a, voltage_v, temperature_c = np.array(rows).T
    np.testing.assert_allclose(log.time_s - log.time_s[0], time_s - time_s[0], atol=1e-6)
    np.testing.assert_allclose(log.current_a, current_a, atol=1e-9)
    np.testing.assert_allclose(log.voltage_v, voltage_v, atol=1e-9)
    if log.temperature_c is not None:
        np.testing.assert_allclose(log.temperature_c, temperature_c, atol=1e-9)


def notes(log):
    return " ".join(log.notes)

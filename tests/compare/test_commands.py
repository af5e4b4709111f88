import csv
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

from cellgauge import save_model
from cellgauge_service.cli.app import main
from tests.compare.circuits import log_of, pulses
from tests.support.cells import toy_model

HOSTILE = '=<img src=x onerror="a()">[red]$_$\x1b[2J'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def write_log(path, current_a=None, reference=True):
    log = log_of(toy_model(), pulses(700) if current_a is None else current_a)
    names = ["time_s", "current_a", "voltage_v", "soc_ref"][: 3 + reference]
    columns = np.transpose([getattr(log, name) for name in names])
    np.savetxt(path, columns, delimiter=",", header=",".join(names), comments="")


def read_rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    save_model(toy_model(name=HOSTILE), "cell.json")
    write_log("drive.csv")

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as ended:
            main([*arguments, "--model", "cell.json"])
        captured = capsys.readouterr()
        assert ended.value.code == status, captured.err
        return captured.out + captured.err

    return run


def test_compare_shows_the_same_figure_in_the_terminal_the_table_and_the_report(run):
    shown = run("compare", "drive.csv", "--estimator", "ekf,coulomb", "--noise", "exponential", "--runs", "2")
    rows, page = read_rows("comparison.csv"), Page("comparison.html")
    assert [(row["estimator"], row["noise"]) for row in rows] == [
        ("ekf", "none"),
        ("coulomb", "none"),
        ("ekf", "exponential"),
        ("coulomb", "exponential"),
    ]
    assert float(rows[1]["rmse_points"]) == 20
    assert float(rows[1]["cost_ns"]) > 0
    assert "20.00" in shown
    assert "20.00" in page.texts
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * 3


def test_names_stay_text_everywhere(run):
    write_log(HOSTILE + ".csv", reference=False)
    shown = run("compare", HOSTILE + ".csv", "--estimator", "coulomb", "-o", "out.csv")
    page = Page("out.html")
    assert HOSTILE + ".csv" in page.texts
    assert page.tags.count("img") == 1
    assert read_rows("out.csv")[0]["log"].startswith("'=<img")
    assert "[red]" in shown
    assert "\x1b[2J" not in shown
    assert "no reference SOC" in " ".join(shown.split())


def test_logs_with_one_file_name_are_told_apart(run):
    Path("other").mkdir()
    write_log("other/drive.csv", reference=False)
    run("compare", "drive.csv", "other/drive.csv", "--estimator", "coulomb")
    assert [row["log"] for row in read_rows("comparison.csv")] == ["drive.csv", "other/drive.csv"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compare", "-o", "drive.csv"], "also an input"),
        (["compare", "-o", "same.html"], "also an input"),
        (["compare", "--report", "cell.json"], "also an input"),
        (["compare", "-o", "missing/out.csv"], "no folder"),
        (["compare", "-o", "."], "is a folder"),
        (["compare", "--estimator", "kalman"], "unknown estimator"),
        (["compare", "--initial-soc", "half"], "'none' or 'wrong'"),
        (["compare", "--estimator", "coulomb", "--initial-soc", "80"], "fraction"),
        (["compare", "--noise-v", "nan"], "noise level"),
        (["identify", "-o", "drive.csv"], "also an input"),
        (["identify", "--initial-soc", "80"], "fraction"),
        (["identify", "--period-s", "10"], "keeps to one period"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(run, arguments, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in run(*arguments, "drive.csv", status=2)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_identify_writes_the_circuit_and_the_status_of_each_sample(run):
    assert "r2_ohm" in run("identify", "drive.csv", "--branches", "2", "-o", "circuit.csv")
    rows = read_rows("circuit.csv")
    assert (len(rows), rows[5]["r0_ohm"], rows[5]["status"]) == (700, "", "warming_up")
    assert rows[-1]["status"] == "identified"
    assert float(rows[-1]["r0_ohm"]) == pytest.approx(0.05, rel=1e-3)


def test_identify_says_that_a_resting_cell_shows_no_circuit(run):
    write_log("rest.csv", np.zeros(100))
    assert "current must change" in run("identify", "rest.csv", status=2)

import signal

import numpy as np
import pytest

from cellgauge import save_model
from cellgauge.simulation import Plant, record
from cellgauge_service.cli.app import main
from tests.logs.samples import table
from tests.support.cells import toy_model
from tests.support.kafka import app, broker  # noqa: F401

ARBIN = "Data_Point,Test_Time(s),Current(A),Voltage(V)"


def simulate(current_a, step_s):
    """The toy cell from full, after the tail of a CC-CV charge and a rest."""
    taper_a = np.r_[-np.geomspace(0.5, 0.04, round(600 / step_s)), np.zeros(round(1200 / step_s))]
    plant = Plant(toy_model(), soc=1 + taper_a.sum() * step_s / 7200)
    return record(plant, np.r_[taper_a, current_a, np.zeros(round(1200 / step_s))], step_s)


def arbin_export(log):
    rows = zip(range(len(log)), log.time_s, -log.current_a, log.voltage_v, strict=True)
    return table(ARBIN, lambda row: "{},{},{:.5f},{:.5f}".format(*row), rows)


@pytest.fixture(scope="session")
def bench_files():
    drive = simulate(np.repeat(np.random.default_rng(0).uniform(-1, 4, 100), 6), 5.0)
    columns = np.c_[drive.time_s, drive.current_a, drive.voltage_v, drive.soc_ref]
    return {
        "pulses.csv": arbin_export(simulate(np.tile(np.repeat([2.0, 0.0], [36, 60]), 20), 5.0)),
        "slow-cycle.csv": arbin_export(simulate(np.repeat([0.1, -0.1], 1200), 60.0)),
        "discharge.csv": arbin_export(simulate(np.full(1400, 1.0), 5.0)),
        "drive.csv": table(
            "time_s,current_a,voltage_v,soc_ref", lambda row: ",".join(map(str, row)), columns
        ),
    }


@pytest.fixture
def bench(bench_files, tmp_path, monkeypatch):
    """The working folder, with logs of the toy cell and its true model."""
    for name, text in bench_files.items():
        (tmp_path / name).write_text(text)
    save_model(toy_model(), tmp_path / "toy.json")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cellgauge(capsys):
    """Run a command line, check its exit code, and return all that it printed."""

    def run(line, code=0):
        handler = signal.getsignal(signal.SIGTERM)
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        signal.signal(signal.SIGTERM, handler)
        printed = capsys.readouterr()
        assert (ended.value.code or 0) == code, printed
        return printed.out + printed.err

    return run

"""Each maker's layouts, written small, and their real exports."""

from datetime import time, timedelta

import numpy as np
import openpyxl
import pytest

from cellgauge import CellgaugeError, read_log
from tests.logs.samples import ROWS, assert_is_the_test, notes, read, table, workbook


def neware_nested(row):
    record = f",,{row.n},{row.step.clock},{row.clock},{-row.i},{row.v},{row.date},{row.c}"
    summary = "1,0.1,0.2,99.0,1,Rest,00:01:30,3.7" if row.n == 1 else ",2,CC DChg,00:01:30,3.6"
    return f"{summary}\n{record}" if row.step.t == 0 else record


# By name: whether it has a temperature, its first lines, and one of its rows.
LAYOUTS = {
    "Arbin MITS 8": (
        True,
        "\ufeffData Point,Date Time,Test Time (s),Step Time (s),Current (A),Voltage (V),dV/dt (V/s),"
        "Aux_Temperature_1 (C)",
        lambda r: f"{r.n},\t{r.date:%m/%d/%Y %H:%M:%S}.000,{r.t},{r.step.t},{-r.i},{r.v},,{r.c}",
    ),
    "Arbin without units": (
        True,
        "Data_Point,Test_Time,DateTime,Step_Time,Current,Voltage,Temperature",
        lambda r: f"{r.n},{r.t},{1.5e9 + r.t},,{-r.i},{r.v},{r.c}",
    ),
    "Arbin with a garbled degree sign": (
        True,
        "Data_Point,Test_Time(s),Current(A),Voltage(V),Aux_Temperature(¡æ)_1",
        lambda r: f"{r.n},{r.t},{-r.i},{r.v},{r.c}",
    ),
    "Maccor signed": (
        False,
        "Today's Date 10/10/2019\tDate of Test:\t10/10/2019\n"
        "Rec#\tCyc#\tTest (Sec)\tAmp-hr\tAmps\tVolts\tState",
        lambda r: f"{r.n}\t0\t{r.t}\t0\t{-r.i}\t{r.v}\t{r.label('R', 'D', 'C')}",
    ),
    "Maccor unsigned in minutes": (
        False,
        "Rec#\tCyc#\tTest (Min)\tStep (Min)\tAmps\tVolts\tState",
        lambda r: f"{r.n}\t0\t{r.t / 60}\t0\t{abs(r.i)}\t{r.v}\t{r.label('R', 'D', 'C')}",
    ),
    "Maccor with millivolts under Volts": (
        False,
        "Today's Date\t03/28/2022\n\nRec#\tCyc#\tTestTime\tStepTime\tmAmps\tVolts\tState",
        lambda r: f"{r.n}\t0\t  1d {r.clock}.00\t0\t{abs(r.i) * 1e3}\t{r.v * 1e3:.1f}\t{r.label(*'RDC')}",
    ),
    "Maccor with minutes that only the dates reveal": (
        True,
        "Rec,Cycle C,TestTime,Current [A],Voltage [V],MD,DPT Time,Temp 1",
        lambda r: (
            f"{r.n},1,{r.t / 60},{abs(r.i)},{r.v},{r.label(*'RDC')},{r.date:%d-%b-%y %I:%M:%S %p},{r.c}"
        ),
    ),
    "Maccor with no sensor": (
        False,
        "Rec,Cycle C,Test Time (Hr),Current,Voltage,Temp 1",
        lambda r: f"{r.n},1,{r.t / 3600},{-r.i},{r.v},0",
    ),
    "Neware BTS 8": (
        False,
        "DataPoint,Step Type,Time,Cumulative Time,Current(A),Voltage(V),Date",
        lambda r: (
            f"{r.n},{r.label('Rest', 'CC DChg', 'CC Chg')},{r.step.clock},{r.clock},{-r.i},{r.v},{r.date}"
        ),
    ),
    "Neware with step time only": (
        False,
        "Record Index,Status,Cur(mA),Voltage(V),Relative Time(h:min:s.ms),Absolute Time",
        lambda r: (
            f"{r.n},{r.label('Rest', 'CC_DChg', 'CC_Chg')},{-r.i * 1e3},{r.v},{r.step.clock}.000,{r.date}"
        ),
    ),
    "Neware nested": (
        True,
        "Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah),Chg. Time\n,Step Index,Step Type,Step Time,End Voltage(V)\n"
        ",,DataPoint,Time,Total Time,Current(A),Voltage(V),Date,T1(?)",
        neware_nested,
    ),
    "Neware in Chinese": (
        True,
        "数据序号,时间,总时间,电流(mA),电压(V),温度(℃)",
        lambda r: f"{r.n},{r.step.clock},{r.clock},{-r.i * 1e3},{r.v},{r.c}",
    ),
    "BioLogic EC-Lab with decimal commas": (
        False,
        "EC-Lab ASCII FILE\nNb header lines : 5\nI Range\t1 A\n\n"
        "mode\tox/red\ttime/s\tcontrol/mA\t|I|/A\tEwe/V\t<I>/mA\t",
        lambda r: f"1\t0\t{r.t:E}\t0\t0\t{r.v:E}\t{-r.i * 1e3:E}".replace(".", ","),
    ),
    "BioLogic BT-Lab with dates": (
        True,
        "BT-Lab ASCII FILE\n\nNs\ttime/s\tEcell/V\tI/mA\tstep time/s\tTemperature/\ufffdC\t",
        lambda r: f"0\t{r.date:%m/%d/%Y %H:%M:%S}.707\t{r.v}\t{-r.i * 1e3}\t{r.step.t}\t{r.c}",
    ),
    "Digatron": (
        True,
        "\nNominal Voltage, 3.7\n\0\nTime Stamp,Status,Prog Time,Step Time,Voltage,Current,Temperature,\n"
        ",,,,[V],[A],[C],",
        lambda r: (
            f"{r.date},{r.label('PAU', 'DCH', 'CHA')},1{r.clock}.688,{r.step.clock},{r.v},{-r.i},{r.c},"
        ),
    ),
    "Digatron in German": (
        False,
        "Schritt;Zustand;Zeit;Programmdauer;Spannung;Strom\n;;;ms;V;A",
        lambda r: f"1;{r.label('PAU', 'ELA', 'LAD')};{r.date:%d.%m.%Y %H:%M:%S};{r.t * 1e3:.0f};{r.v};{-r.i}",
    ),
    "Basytec with tabs": (
        True,
        "~Resultfile from Basytec Battery Test System\n~\n~Time[s]\tt-Step[s]\tCommand\tU[V]\tI[A]\tT1[°C]",
        lambda r: f"{r.t}\t{r.step.t}\t{r.label('Pause', 'Discharge', 'Charge')}\t{r.v}\t{-r.i}\t{r.c}",
    ),
    "Basytec with spaces": (
        False,
        "~Name of Test: a b\n~Time[h] DataSet DateTime t-Step[h] U[V] I[A]",
        lambda r: f"{r.t / 3600} {r.n} {r.date:%d.%m.%Y %H:%M:%S} 0 {r.v} {-r.i}",
    ),
    "Novonix": (
        True,
        '[Summary]\nNovonix UHPC data file\n[Protocol]\n{"time":1,"current":2}\n[Data]\n'
        "Date and Time,Step Type,Run Time (h),Step Time (h),Current (A),Potential (V),"
        "Circuit Temperature (°C),Temperature (°C)",
        lambda r: f"{r.date},7,{r.t / 3600},0,{-r.i},{r.v},40,{r.c}",
    ),
    "Battery Data Format names": (
        True,
        "test_time_millisecond,voltage_volt,current_ampere,ambient_temperature_celsius",
        lambda r: f"{r.t * 1e3},{r.v},{-r.i},{r.c}",
    ),
    "Battery Data Format labels": (
        True,
        "Test Time / s,Voltage / V,Current / A,Ambient Temperature / degC,Surface Temperature T1 / degC",
        lambda r: f"{r.t},{r.v},{-r.i},20,{r.c}",
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_makers_layout_is_recognised_and_read(tmp_path, name):
    has_temperature, header, row = LAYOUTS[name]
    log = read(tmp_path, table(header, row))
    assert_is_the_test(log)
    assert name.split()[0] in log.notes[0]
    assert (log.temperature_c is not None) == has_temperature


ARBIN = ["Data_Point", "Test_Time(s)", "Current(A)", "Voltage(V)"]
ARBIN_ROWS = [[r.n, r.t, -r.i, r.v] for r in ROWS]


def test_a_workbook_joins_continued_sheets_and_passes_over_summaries(tmp_path):
    sheets = {
        "Info": [["TEST REPORT"]],
        "Channel_1-008": [ARBIN, *ARBIN_ROWS[:25]],
        "Channel_1-008_1": [ARBIN, *ARBIN_ROWS[25:]],
        "Statistics_1-008": [ARBIN, ARBIN_ROWS[-1]],
    }
    assert_is_the_test(read_log(workbook(tmp_path, sheets)))


def test_a_workbook_with_two_channels_asks_which(tmp_path):
    path = workbook(tmp_path, {"Channel_1": [ARBIN, *ARBIN_ROWS[:15]], "Channel_2": [ARBIN, *ARBIN_ROWS]})
    with pytest.raises(CellgaugeError, match="choose one with --sheet"):
        read_log(path)
    assert_is_the_test(read_log(path, sheet="channel_2"))
    with pytest.raises(CellgaugeError, match="not among the sheets"):
        read_log(path, sheet="Channel_3")


@pytest.mark.parametrize("number_format", ["h:mm:ss", "[h]:mm:ss"])
def test_a_workbooks_durations_run_on_past_a_day(tmp_path, number_format):
    rows = [[time(0), timedelta(seconds=86300 + r.t), -r.i * 1e3, r.v] for r in ROWS]
    path = workbook(tmp_path, {"record": [["Time", "Total Time", "Current(mA)", "Voltage(V)"], *rows]})
    book = openpyxl.load_workbook(path)
    for cell in book.active["B"]:
        cell.number_format = number_format
    book.save(path)
    assert_is_the_test(read_log(path))


# Each export's rows, and its net discharge and throughput in Ah by the cycler's own counters.
EXPORTS = {
    "arbin/2017*": (287, -0.6031, 0.6031),
    "arbin/CS2*": (383, -0.000918, 2.276),
    "arbin/sample*": (13, -0.0003807, 0.0003807),
    "basytec/*": (74, -0.001249, 0.001249),
    "biologic/*": (8, -0.0007499, 0.0007499),
    "digatron/*": (2423, -0.1927, 5.749),
    "maccor/Pred*": (333, 0.004477, 0.004477),
    "maccor/sample*": (15, -0.024, 0.024),
    "neware/*.csv": (3999, 0.002943, 0.01144),
    "neware/*.xlsx": (105, -0.0001157, 0.0001157),
    "novonix/*": (207, -1.707, 1.707),
}
# These two log no row at the end of their rest, so the comparison starts at the first row under load.
FIRST_ROW = {"arbin/sample*": 11, "biologic/*": 1}


@pytest.mark.parametrize("pattern", EXPORTS)
def test_a_real_export_agrees_with_its_own_counters(data, pattern):
    rows, net_ah, throughput_ah = EXPORTS[pattern]
    log = read_log(next((data / "exports").glob(pattern)))
    spent_ah = (log.current_a[1:] * np.diff(log.time_s) / 3600)[FIRST_ROW.get(pattern, 0) :]
    assert len(log) == rows
    assert spent_ah.sum() == pytest.approx(net_ah, abs=0.025 * throughput_ah)
    assert np.abs(spent_ah).sum() == pytest.approx(throughput_ah, rel=0.025)
    assert "the voltage's response agrees" in notes(log)


def test_the_export_with_a_broken_time_column_loses_only_its_broken_rows(data):
    log = read_log(next((data / "exports").glob("bdf/SINTEF*")))
    assert len(log) == 13086 - 19
    assert np.all(np.diff(log.time_s) > 0)
    assert "19, first at row 724" in notes(log)
    assert log.current_a[log.voltage_v.argmin()] > 0

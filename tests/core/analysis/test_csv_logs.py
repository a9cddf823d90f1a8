"""A table gives the same log as a clean one, or a message that names the cause."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from stampc_core.analysis.fitting.logs.csv_log import read_csv, text
from stampc_core.errors import InputError
from stampc_core.problem import load_problem

CART = load_problem("cart")
NAN = np.nan
TIMES = [k * 4 / 10 for k in range(10)]
POSITION = [0.5, 0.25, -0.125, 1.125, 0.0, 1.5, -1.75, 0.625, 1.0, 2.5]
VELOCITY = [k / 8 for k in range(10)]
FORCE = [1250.5, -2.0, 3.0, 0.5, 4.25, -1.0, 2.0, 0.0, 1.5, -3.0]
HEADER = "time,position,velocity,force"
ROWS = [",".join(map(str, row)) for row in zip(TIMES, POSITION, VELOCITY, FORCE, strict=True)]


def table(*lines):
    return "\n".join(lines) + "\n"


def timed(write, header="time"):
    rows = (f"{write(400 * k)},{row.partition(',')[2]}" for k, row in enumerate(ROWS))
    return table(HEADER.replace("time", header), *rows)


def with_cell(row, column, cell):
    cells = ROWS[row].split(",")
    cells[column] = cell
    return table(HEADER, *ROWS[:row], ",".join(cells), *ROWS[row + 1 :])


CLEAN = table(HEADER, *ROWS)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, problem=CART, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_csv(path, problem, **options)

    return read


def assert_clean(log):
    for series, values in zip(
        log.readings + log.commands, (POSITION, VELOCITY, FORCE), strict=True
    ):
        assert (series.times.tolist(), series.values.tolist()) == (TIMES, values)


QUIET = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": CLEAN.replace(",", " \t  ").replace("time", "time [s]").replace("\n", " \n  "),
    "decimal commas": GERMAN,
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands": GERMAN.replace("1250,5", "1.250,5"),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "titles": "Run 7, time of day 9:00\n\n2025,1\n# time position velocity force\n" + CLEAN,
    "numpy": "# " + CLEAN.replace(",", " "),
    "case and units": table(" TIME (s), Position [m] ,velocity_m_s,Force[N]", *ROWS),
    "units row": timed(str).replace("force\n", "force\n[ms],m,m/s,N\n"),
    "milliseconds": timed(str, "Time (ms)"),
    "suffix": timed(lambda ms: 1000 * ms, "time_us"),
    "epoch": timed(lambda ms: f"{1_700_000_000 + ms // 1000}.{ms % 1000:03}000001"),
    "iso": timed(lambda ms: f"2025-03-01T00:59:{ms / 1000:06.3f}+01:00"),
    "time of day": timed(lambda ms: f"9:15:{ms / 1000:06.3f}"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "marked utf-8": CLEAN.encode("utf-8-sig"),
    "old mac": CLEAN.replace("\n", "\r"),
    "text": table(f"é,{HEADER}", *(f'"ü, ""x""\ny",{row}' for row in ROWS)).encode("cp1252"),
    "empty rows": table(HEADER, "", *ROWS[:4], ",,,", "# paused", *ROWS[4:], " "),
    "closing separators": table(HEADER, *(f"{row}," for row in ROWS)),
    "no last line feed": CLEAN.rstrip(),
    "zeros after a power cut": CLEAN + "\0" * 50,
    "a row twice": table(HEADER, *ROWS[:4], *ROWS[3:]),
    "two rows for a time": CLEAN.replace(ROWS[2], "0.8,,,3.0\n0.8,-0.125,0.25,"),
}


@pytest.mark.parametrize("content", QUIET.values(), ids=QUIET)
def test_another_way_to_write_the_table_gives_the_same_log(read, content):
    log = read(content)
    assert_clean(log)
    assert log.warnings == ()


NOTED = {
    "since 1970": timed(lambda ms: 1_700_000_000_123_456_789 + ms * 10**6),
    "'t' was taken as the time": CLEAN.replace("time", "t"),
    "no time: line 12 and 1 more": CLEAN + "Mean,0.6,0.5,1\nExported by Logger 2\n",
    "no time: line 5,": table(HEADER, *ROWS[:3], HEADER, *ROWS[3:]),
    "line 12, the last, is cut off": CLEAN + "4.0,0.7",
    "goes back: line 5": table(HEADER, *ROWS[:2], ROWS[3], ROWS[2], *ROWS[4:]),
    "goes back: line 3 and 8 more": table(HEADER, *ROWS[::-1]),
    "were sorted": table(HEADER, *(ROWS[k] for k in (5, 9, 0, 3, 1, 8, 2, 7, 4, 6))),
    "the last one of each time": table(HEADER, "0.0,9,0.0,9", *ROWS),
    "position is in mm here and in m": CLEAN.replace("position", "position [mm]"),
}


@pytest.mark.parametrize(("warning", "content"), NOTED.items(), ids=NOTED)
def test_what_had_to_be_assumed_is_said(read, warning, content):
    log = read(content)
    assert_clean(log)
    assert len(log.warnings) == 1 and warning in log.warnings[0]


REFUSED = {
    "It is empty": "",
    "no rows follow the header": table(HEADER),
    "no line names the columns time, position": table(*ROWS),
    "no column for force among .*'u'.*--column force=HEADER": CLEAN.replace("force", "u"),
    "columns 4 .* and 5 .* could both be force": table(f"{HEADER},force", *ROWS),
    "line 4: 'ERR' under 'position' is not a number": with_cell(2, 1, "ERR"),
    "line 4: '1_0' under": with_cell(2, 1, "1_0"),
    "line 4: the time is empty": with_cell(2, 0, ""),
    "line 2: the time is '#REF!'": with_cell(0, 0, "#REF!"),
    "line 2: the time is '01/02/2025 9:00:00'": timed(lambda _: "01/02/2025 9:00:00"),
    "line 2: the time '7e13' is too large": with_cell(0, 0, "7e13"),
    "unit 'ticks' is not known": timed(str, "time [ticks]"),
    "line 2: it has 8 cells.*decimal commas": CLEAN.replace(".", ","),
    "line 4: it has 3 cells": with_cell(2, 1, "").replace(",", " "),
    "line 2: '1,250' under 'force' could be 1.250 or 1250": with_cell(0, 3, '"1,250"'),
    "line 2: '1.250' under 'force' could be": GERMAN.replace("1250,5", "1.250"),
    "line 4: a quote opens": with_cell(2, 3, '"3'),
    "line 12: the time goes back from 3.6 s to 0 s": table(HEADER, *ROWS, *ROWS[:4]),
    "line 7: the time goes back from 99 s": with_cell(4, 0, "99"),
    "more digits": timed(lambda _: "1.7E+09"),
    "no usable value of velocity": table(HEADER, "0,1,,1", "1,1,nan,1"),
    "save the sheet as CSV": b"PK\x03\x04",
}


@pytest.mark.parametrize(("cause", "content"), REFUSED.items(), ids=REFUSED)
def test_what_cannot_be_told_is_refused_with_the_file_and_the_cause(read, cause, content):
    with pytest.raises(InputError, match=f"log.csv: .*{cause}"):
        read(content)


def test_the_origin_is_the_first_time_in_the_logs_own_clock(read):
    assert read(QUIET["iso"]).origin == 1_740_787_140


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A", "-inf"])
def test_a_missing_reading_is_left_out_and_a_missing_command_is_unknown(read, cell):
    position = read(with_cell(2, 1, cell)).readings[0]
    assert position.times.tolist() == TIMES[:2] + TIMES[3:]
    assert position.values.tolist() == POSITION[:2] + POSITION[3:]
    log = read(with_cell(2, 3, cell))
    assert_array_equal(log.commands[0].values, [*FORCE[:2], NAN, *FORCE[3:]])
    assert log.warnings == ("force is unknown from line 4",)


def test_a_command_that_is_written_seldom_is_held_until_it_is_said_to_be_unknown(read):
    log = read(table(HEADER, "0,1,1,", "1,1,1,5", "2,1,1,", "3,1,1,nan", "4,1,1,", "5,1,1,6"))
    assert log.commands[0].times.tolist() == [1, 3, 5]
    assert_array_equal(log.commands[0].values, [5, NAN, 6])


def test_the_command_is_unknown_across_a_gap_in_regular_rows(read):
    log = read(table(HEADER, *ROWS[:3], *ROWS[6:]))
    assert log.commands[0].times.tolist() == TIMES[:4] + TIMES[6:]
    assert_array_equal(log.commands[0].values, [*FORCE[:3], NAN, *FORCE[6:]])
    assert log.warnings == ("the inputs are unknown in a gap before line 5",)


def test_uneven_rows_have_no_gaps(read):
    times = [0, 0.1, 0.2, 0.6, 0.7, 2.7, 2.8, 3.3]
    log = read(table(HEADER, *(f"{time},1,1,2" for time in times)))
    assert (log.commands[0].times.tolist(), log.warnings) == (times, ())


def test_a_last_reading_that_lost_digits_is_left_out(read):
    rows = (f"{k},1,1,{k / 7:.5f}" for k in range(12))
    log = read(table("time,force,velocity,position", *rows)[:-4])
    assert log.readings[0].values[-1] == 1.42857 and "cut off" in log.warnings[0]


def test_columns_can_be_named_and_the_time_given_a_unit(read):
    content = timed(str, "Zeit").replace("force", "data[0]")
    assert_clean(read(content, columns={"time": "zeit [ms]", "force": "data[0]"}))
    with pytest.raises(InputError, match="did you mean 'force'"):
        read(content, columns={"forse": "data[0]"})


def test_milliseconds_that_are_not_declared_are_suspected(read):
    assert "'time [ms]'" in read(timed(str)).warnings[0]


def test_a_state_that_is_not_measured_has_no_readings(read):
    log = read(table("time,position,angle,spin,force", "0,1,2,x,4"), load_problem("cartpole"))
    assert [series.values.tolist() for series in log.readings] == [[1], [2], [], []]
    assert "'spin' was not read" in log.warnings[0]


@pytest.mark.parametrize("limit", ["MOST_BYTES", "MOST_VALUES"])
def test_a_file_beyond_a_limit_is_refused(read, monkeypatch, limit):
    monkeypatch.setattr(text, limit, 9)
    with pytest.raises(InputError, match="the limit is"):
        read(CLEAN)

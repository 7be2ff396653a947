"""Logs and matrix files as people save them: planted values come back, or a message names the line."""

import contextlib
import csv
import io
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obsdesign import InputError
from obsdesign.files.cells import BadCell, NumberReader
from obsdesign.files.dates import DateReader, clock_seconds
from obsdesign.files.headers import Wanted
from obsdesign.files.logs import LogFormat
from obsdesign.files.matrix_csv import read_numbers
from obsdesign.files.merging import open_logs

many = settings(max_examples=100)
NUMBERS = st.floats(-1e30, 1e30) | st.integers(-9999, 9999).map(float)
MOMENTS = st.datetimes(datetime(1970, 1, 1), datetime(2060, 1, 1))
DIALECTS = st.fixed_dictionaries(
    {
        "marks": st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", ",,"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "end": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "title": st.sampled_from(["", "Prüfstand 3, run; two", "time", "# made by a logger"]),
        "blank": st.booleans(),
    }
)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    def write(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    path = tmp_path_factory.mktemp("logs") / "data.csv"
    return write


def read(path, channels=("y",), **form):
    with open_logs([path], Wanted({name: name for name in channels}, ()), {}, LogFormat(**form)) as log:
        blocks = list(log)
    return np.concatenate([np.column_stack([block.times.values, block.values]) for block in blocks])


def saved(rows, marks, encoding, end, quoting, title, blank):
    def cell(x):
        return x if isinstance(x, str) else "" if x != x else f"{x:.17e}".replace(".", marks[1])

    text = io.StringIO(title + end)
    text.seek(0, io.SEEK_END)
    writer = csv.writer(text, delimiter=marks[0], lineterminator=end, quoting=quoting)
    for row in rows:
        writer.writerows([list(map(cell, row)), *[[""] * len(row)] * blank])
    return text.getvalue().encode(encoding)


@many
@given(st.lists(st.tuples(NUMBERS, NUMBERS | st.just(np.nan)), min_size=1, max_size=5), DIALECTS)
def test_a_log_in_any_dialect(file, rows, dialect):
    table = [["note", " GRÖSSE 1 [m]", "Time"], *(['a;"b",\nc', y, time] for time, y in rows)]
    np.testing.assert_array_equal(read(file(saved(table, **dialect)), ["größe_1"]), rows)


@many
@given(st.integers(1, 3), st.lists(NUMBERS, min_size=6, max_size=6), st.booleans(), st.booleans(), DIALECTS)
def test_a_matrix_in_any_dialect(file, width, entries, header, labels, dialect):
    if width == 1 and not labels and dialect["marks"][1] == ",":
        dialect["quoting"] = csv.QUOTE_ALL  # or it is two columns
    matrix = np.reshape(entries, (-1, width))
    table = [[""] * labels + [f"x{k}" for k in range(width)]] * header + [["row"] * labels + list(r) for r in matrix]
    np.testing.assert_array_equal(read_numbers(file(saved(table, **dialect))), matrix)


@many
@given(st.text('0123456789.,;:-+/ \t\n"#eTZ²٣\xa0x', max_size=40) | st.text(max_size=20), st.integers(0, 3))
def test_any_text_gives_numbers_or_a_message(file, text, start):
    path = file(["", "time,y\n", "time;y\n0;1\n", "time,y\n2024-01-31 "][start] + text)
    for reader in (read, read_numbers):
        try:
            assert not np.isinf(reader(path)).any()
        except InputError as error:
            assert error.file == str(path)


@many
@given(st.lists(st.integers(-(10**10), 10**10), max_size=6), st.sampled_from([",.", ".,", " ,", "'.", "\xa0,"]))
def test_thousands_marks(cents, marks):
    cells = [f"{n / 100:,.2f}".translate(str.maketrans(",.", marks)) for n in cents]
    assert NumberReader(";", fix="")(cells).tolist() == [n / 100 for n in cents]


@pytest.mark.parametrize(
    ("separator", "blocks", "last"),
    [
        (";", [["1,234"]], 1.234),
        (";", [["1.234"]], 1.234),
        ("\t", [["0,5", "1,234"]], 1.234),
        (",", [["1,234.5", "1,234"]], 1234),
        (";", [["1.234,5"], ["1.234"]], 1234),
        (",", [["−1.5D-3"]], -0.0015),
        ("\t", [["1,234"]], None),
        (",", [["0.5"], ["1,234"]], None),
        (";", [["0,5"], ["1.234"]], None),
        (";", [["1.234"], ["0,5"]], None),
        (";", [["1.234", "1,234"]], None),
        (",", [["1_0"]], None),
        (",", [["1.5"], ["1e999"]], None),
    ],
)
def test_a_mark_with_two_readings(separator, blocks, last):
    reader = NumberReader(separator, fix="")
    with pytest.raises(BadCell) if last is None else contextlib.nullcontext():
        assert [reader(block) for block in blocks][-1][-1] == last


SPELLINGS = {
    "%Y-%m-%dT%H:%M:%S.%f": None, "%Y/%m/%d %H:%M:%S,%f": None, "%d.%m.%Y %H:%M:%S": None, "%Y%m%dT%H%M%S": None,
    "%d-%b-%Y %H:%M:%S": None, "%B %d, %Y %I:%M:%S %p": None, "%a %b %d %H:%M:%S %Y": None, "%d %B %Y": None,
    "%H:%M %Y-%m-%d": None, "%d/%m/%Y %H:%M": "dmy", "%m/%d/%y %I:%M %p": "mdy", "%y-%m-%d %H:%M": "ymd",
}  # fmt: skip


@pytest.mark.parametrize("spelling", SPELLINGS)
@given(MOMENTS, MOMENTS)
def test_dates_agree_with_strptime(spelling, first, second):
    reader, cells = DateReader(SPELLINGS[spelling], None, list), [first.strftime(spelling), second.strftime(spelling)]
    first, second = (datetime.strptime(cell, spelling) for cell in cells)
    seconds, text = [reader(cell) for cell in cells][1]
    assert (seconds, datetime.fromisoformat(text)) == ((second - first).total_seconds(), second)


@many
@given(MOMENTS, st.integers(-47, 47), st.sampled_from(["%Y-%m-%dT%H:%M:%S%z", "%a, %d %b %Y %H:%M:%S %z", "%c %Z"]))
def test_one_instant_in_two_zones(moment, quarters, spelling):
    moment, reader = moment.replace(microsecond=0, tzinfo=UTC), DateReader(None, None, list)
    reader(moment.strftime("%Y-%m-%d %H:%M:%SZ"))
    assert reader(moment.astimezone(timezone(timedelta(minutes=15 * quarters))).strftime(spelling))[0] == 0


@given(st.integers(0, 10**9))
def test_times_of_day(milliseconds):
    seconds = milliseconds // 1000
    text = f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02},{milliseconds % 1000:03}"
    assert clock_seconds(text) == milliseconds / 1000


@pytest.mark.parametrize(
    ("text", "form", "gap"),
    [
        ("Time [ms],y\n0,1\n500,2", {}, 0.5),
        ("time_ms,y\n0,1\n500,2", {"plant_unit": "ms"}, 500),
        ("t,y\nmin,m\n0,1\n2,2", {}, 120),
        ("t,y\n0,1\n500,2", {"log_unit": "us"}, 0.0005),
        ("t,y\n-,-\n0,1\n2,2", {}, 2),
        ("id,t,y\n#1,0,1\n# a remark\n#2,2,2", {}, 2),
        ("# t y\n0   1\n 3\t2\n", {}, 3),
        ("sep=;\nt;y;\n0;1;\n# paused\nt;y;\n3;2;\n\x1a", {}, 3),
        ('t , y\n "0" , 1\n3 , "2" ', {}, 3),
        ("clock,Sensor\n0,1\n3,2", {"time": "Clock", "columns": {"y": "sensor"}}, 3),
        ("t\ty\n0\t1\n1,500\t2", {"decimal": "point"}, 1500),
        ("Date,Time,y\n31.12.2023,23:59:59,1\n1.1.2024,0:00:01,2", {}, 2),
        ("time,y\n11:59 AM,1\n12:01 PM,2", {}, 120),
        ("time,y\n01/02/2024,1\n02/02/2024,2", {"date_order": "mdy", "plant_unit": "d"}, 31),
        ("time,y\n2024-10-27 02:59 CEST,1\n2024-10-27 02:01 CET,2", {}, 120),
        ("time,y\n2024-10-27 02:59,1\n2024-10-27 02:01,2", {"timezone": "Europe/Berlin"}, 120),
        ("time,y\n2024-03-31 01:59,1\n2024-03-31 03:01,2", {"timezone": "Europe/Berlin"}, 120),
    ],
)
def test_ways_to_write_a_gap(file, text, form, gap):
    table = read(file(text), **form)
    assert table[1, 0] - table[0, 0] == pytest.approx(gap) and table[:, 1].tolist() == [1, 2]


def test_a_date_far_below_settles_the_order(file):
    text = "time,y\n" + "01/02/2024,1\n" * 2000 + "02/02/2024,1\n"
    assert [read(file(f"{text}{last},1"))[2000, 0] / 86400 for last in ("13/02/2024", "02/13/2024")] == [1, 31]


def test_a_late_byte_of_windows_1252(file):
    assert read(file(b"t,y,note\n" + b"0,1,plain\n" * 9000 + b"1,\x962,\xe9\n"))[-1].tolist() == [1, -2]


def test_names_that_differ_only_in_case(file):
    assert read(file("T,y,Y,t\n1,2,3,4"), ["Y", "y", "T"]).tolist() == [[4, 3, 2, 1]]


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("", None, "is empty"),
        (b"PK\x03\x04", None, "workbook"),
        ("time,y\n", 1, "no rows"),
        ("0,1\n1,2", 1, "no header"),
        ("Title\n\ntime,yy\n0,1", 3, "--column y=yy"),
        ("clock,y\n0,1", 1, "--time"),
        ("time,y,y\n0,1,2", 1, "columns 2 and 3"),
        ("time,y\n0,1\n\n1,5,2,5", 4, "more cells"),
        ("time,y\n0,1\n,2", 3, "time is missing"),
        ("time,y\n0,1\n#N/A,2", 3, "time is missing"),
        ('time,y,note\n0,1,"two\nlines"\n1,12 m,', 4, "`12 m` is not a number"),
        ('time,y,note\n0,1,"open\n1,2,\n', 2, "quote"),
        ("time,y\n,1\n1,2", 2, "time is missing"),
        ("time,y\n0,inf", 2, "infinite"),
        ("time,y\n0,1\n1,2\0\0", 3, "zero bytes"),
        pytest.param("time,y\n0," + "1" * 2**20, 2, "longer than", id="long"),
        ("time,y\n01/02/2024 10:00,1", 2, "1 Feb 2024 or 2 Jan 2024. Give --date-order"),
        ("time,y\n13/02/2024,1\n02/14/2024,1", 3, "one order"),
        ("time,y\n2024-02-30,1", 2, "not a date"),
        ("time,y\n2024-02-01 25:00,1", 2, "no time of day"),
        ("time,y\n2024-02-01 10:00Z,1\n2024-02-01 10:01,1", 3, "--timezone"),
        ("time,y\n2024-02-01 10:00 IST,1", 2, "ambiguous"),
    ],
)
def test_a_bad_log_names_line_and_cause(file, content, line, cause):
    with pytest.raises(InputError) as caught:
        read(file(content))
    assert caught.value.line == line and cause in caught.value.message


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n3   4",
        ",0,1\n0,1,2\n1,3,4",
        ",a,b\n0,1,2\n1,3,4",
        "Plant A, 2 states\n,,\n,1,2,\n,3,4,",
        "A =\n1, 2\n3, 4",
    ],
)
def test_matrix_layouts(file, text):
    assert read_numbers(file(text)).tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "line"),
    [("1,x\n3,4", 1), ("x,2\n3,4", 1), ("nan,nan\n3,4", 1), ("1,2\n3", 2), ("1,,2\n3,4,5", 1), ("a,b", None)],
)
def test_a_bad_matrix_row_is_never_dropped(file, text, line):
    with pytest.raises(InputError) as caught:
        read_numbers(file(text))
    assert caught.value.line == line

"""Workbooks, logs and packet captures."""

import datetime
import gzip
import struct

import numpy as np
import openpyxl
import pytest

import polling_core as pc
from tests.reading.tables import edit_parts, load, measured, traced, workbook


def in_sheet(old, new):
    return lambda name, text: text.replace(old, new) if "sheet1" in name else text


def test_a_formula_with_no_stored_value_is_refused_only_where_it_is_used(tmp_path):
    workbook(tmp_path / "t", [["a", "b"], [1, "=2*5"], [2, "=2*5"]])
    assert measured(tmp_path, None, "column: a") == [1, 2]
    with pytest.raises(pc.InputError, match=r"t:2.*formula"):
        measured(tmp_path, None, "column: b")
    edit_parts(
        tmp_path / "t",
        lambda _, text: (
            text.replace("<v />", "<v>10</v>")
            .replace("<v></v>", "<v>10</v>")
            .replace("<v/>", "<v>10</v>")
        ),
    )
    assert measured(tmp_path, None, "column: b") == [10, 10]


@pytest.mark.parametrize(("cell", "form"), [(0.5, "0%"), (50, "0")])
def test_a_percentage_is_divided_once(tmp_path, cell, form):
    workbook(tmp_path / "q.xlsx", [["name", "probability [%]"], ["a", cell]], {"B": form})
    defaults = "{arrival_rate: 0.1, service: 1, discipline: {type: binomial-gated}}"
    (tmp_path / "a.yaml").write_text(f"defaults: {defaults}\nqueues: {{file: q.xlsx}}")
    assert pc.load(tmp_path / "a.yaml").queues[0].discipline.probability == 0.5


def test_times_in_a_workbook_keep_their_microseconds(tmp_path):
    day, lengths = datetime.date(2026, 3, 1), [300, 1_000_310]
    rows = [
        [day + datetime.timedelta(k), datetime.time(8, 0, 0, 250 * k), datetime.timedelta(0, 0, us)]
        for k, us in enumerate(lengths)
    ]
    workbook(tmp_path / "t", [["Date", "Time", "Took"], *rows])
    assert measured(tmp_path, None, "column: Took") == pytest.approx(np.array(lengths) / 1e6)
    assert traced(tmp_path, None, "column: [Date, Time]") == pytest.approx(
        [0, 86_400.00025], abs=1e-9
    )


def test_a_second_sheet_is_seen_whatever_its_stored_size(tmp_path):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("More")):
        for row in (["t"], [1], [len(sheet.title)]):
            sheet.append(row)
    book.save(tmp_path / "t")
    edit_parts(
        tmp_path / "t", lambda name, text: text.replace("A1:A3", "A1") if "sheet2" in name else text
    )
    with pytest.raises(pc.InputError, match="several sheets"):
        measured(tmp_path, None, "column: t")
    assert measured(tmp_path, None, "column: t, sheet: More") == [1, 4]


@pytest.mark.parametrize(
    ("edit", "says"),
    [
        (in_sheet('<row r="3"', '<row r="2000000000"'), "2,000,000,000"),
        (
            in_sheet("</sheetData>", '<row><c r="XFD1"><v>1</v></c></row>' * 5000 + "</sheetData>"),
            "unpacks",
        ),
        (lambda _, text: text.replace(">note<", f">{'x' * 10**7}<"), "unpacks"),
        (in_sheet("<worksheet", '<!DOCTYPE a [<!ENTITY b "c">]><worksheet'), "cannot be read"),
    ],
    ids=range(4),
)
def test_a_small_workbook_cannot_run_on(tmp_path, edit, says):
    workbook(tmp_path / "t", [["t", "note"], [1], [2]], edit=edit)
    with pytest.raises(pc.InputError, match=says):
        measured(tmp_path, None, "column: t")


def test_empty_cells_in_the_last_column_cost_nothing(tmp_path):
    edit = in_sheet("</sheetData>", '<row><c r="XFD1"/></row>' * 5000 + "</sheetData>")
    workbook(tmp_path / "t", [["t"], [1], [2]], edit=edit)
    assert measured(tmp_path, None, "column: t") == [1, 2]


def test_json_lines(tmp_path):
    content = (
        '{"ts": 1791885600000000001, "req": {"ms": 5, "path": "/a\\"b"}, "ok": true}\n\n'
        '{"ts": 1791885600000000004, "msg": "no request", "ok": true}\n'
        '{"ok": true, "req": {"ms": 7.5}, "ts": 1791885600000000009}\n'
    )
    keys = "trace: {file: t, column: ts, unit: ns, where: {ok: true}, service: req.ms}"
    system = load(tmp_path, gzip.compress(content.encode()), keys, "time_unit: ns")
    trace = system.queues[0].trace
    assert list(np.diff(trace.times)) == [8] and list(trace.services) == [5e6, 7.5e6]
    assert "without a value, as on line 3" in system.notes[-1]
    with pytest.raises(pc.InputError, match=r"t:5.*JSON"):
        load(tmp_path, content + '{"ts": 17', keys, "time_unit: ns")


def test_an_access_log(tmp_path):
    content = (
        '::1 - ann lee [10/Oct/2026:13:55:36 +0200] "GET /a HTTP/1.1" 200 125 "-" "Agent \\"x\\""\n'
        '::1 - - [10/Oct/2026:13:55:38 +0200] "-" 400 0\n'
        '::1 - - [10/Oct/2026:11:55:40 +0000] "GET /b HTTP/1.1" 304 -\n'
    )
    keys = "trace: {file: t, column: time, where: {method: GET}, service: bytes}"
    trace = load(tmp_path, content, keys, "time_unit: s\nbit_rate: 1000").queues[0].trace
    assert list(np.diff(trace.times)) == [4] and list(trace.services) == [1, 0]


def frame(port, has_vlan=False, is_ipv6=False):
    header = struct.pack(">B8xB2x4B4B", 0x45, 17, 192, 0, 2, 1, 192, 0, 2, 2)
    if is_ipv6:
        header = struct.pack(">B5xBx32x", 0x60, 17)
    kind = b"\x81\x00\x00\x05" * has_vlan + (b"\x86\xdd" if is_ipv6 else b"\x08\x00")
    return bytes(12) + kind + header + struct.pack(">2H", 1000, port)


PACKETS = [(0, frame(53)), (5, frame(80)), (250, frame(53, True)), (999, frame(53, is_ipv6=True))]


def pcap(order):
    records = (
        struct.pack(f"{order}4I", 1_790_000_000, ns, len(data), 125) + data for ns, data in PACKETS
    )
    return struct.pack(f"{order}I2H4I", 0xA1B23C4D, 2, 4, 0, 0, 99, 1) + b"".join(records)


def pcapng(order):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        size = struct.pack(f"{order}I", len(body) + 12)
        return struct.pack(f"{order}I", kind) + size + body + size

    blocks = [block(0x0A0D0D0A, struct.pack(f"{order}I2Hq", 0x1A2B3C4D, 1, 0, -1))]
    blocks.append(block(1, struct.pack(f"{order}2HI2HB3x", 1, 0, 99, 9, 1, 9)))
    for ns, data in PACKETS:
        ticks = divmod(1_790_000_000 * 10**9 + ns, 2**32)
        blocks += [
            block(6, struct.pack(f"{order}5I", 0, *ticks, len(data), 125) + data),
            block(5, bytes(12)),
        ]
    return b"".join(blocks)


@pytest.mark.parametrize(
    "content", [pcap("<"), pcap(">"), pcapng("<"), gzip.compress(pcapng(">"))], ids=range(4)
)
def test_a_capture(tmp_path, content):
    where = "where: {protocol: UDP, destination_port: 53}"
    keys = f"trace: {{file: t, column: time, {where}, service: length}}"
    trace = load(tmp_path, content, keys, "time_unit: ns\nbit_rate: 100 Gbit/s").queues[0].trace
    assert np.diff(trace.times) == pytest.approx([250, 749]) and list(trace.services) == [10] * 3
    assert len(traced(tmp_path, content, "column: time, where: {source: 192.0.2.1}")) == 3


@pytest.mark.parametrize("content", [pcap("<"), pcapng("<")], ids=range(2))
def test_a_capture_that_is_cut_short(tmp_path, content):
    with pytest.raises(pc.InputError, match="cut short"):
        traced(tmp_path, content[:-30], "column: time")

"""Writes tables for the tests, and reads them through a system file."""

import zipfile

import openpyxl

import polling_core as pc


def load(folder, content, keys, top="time_unit: s"):
    """A system of one queue with these keys, beside the table `t`."""
    if content is not None:
        (folder / "t").write_bytes(content if isinstance(content, bytes) else content.encode())
    (folder / "a.yaml").write_text(f"{top}\nqueues: [{{discipline: gated, {keys}}}]", "utf-8")
    return pc.load(folder / "a.yaml")


def measured(folder, content, keys="", top="time_unit: s"):
    keys = f"arrival_rate: 1e-9, service: {{distribution: empirical, file: t, {keys}}}"
    return list(load(folder, content, keys, top).queues[0].service.samples)


def traced(folder, content, keys="", top="time_unit: s"):
    """The times since the first."""
    times = (
        load(folder, content, f"service: 0, trace: {{file: t, {keys}}}", top).queues[0].trace.times
    )
    return [time - times[0] for time in times]


def workbook(path, rows, formats=None, edit=None):
    """`edit` changes the XML of each part, given its name and its text."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for column, form in (formats or {}).items():
        for cell in book.active[column][1:]:
            cell.number_format = form
    book.save(path)
    if edit:
        edit_parts(path, edit)


def edit_parts(path, edit):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, edit(name, text))

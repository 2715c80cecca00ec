"""Writes a flight folder. Lines are only appended, so a file that is cut off is readable."""

import contextlib
import itertools
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.vectors import Array
from mav_nmpc.recording.format import (
    COLUMNS,
    EVENTS_FILE,
    INPUTS_FOLDER,
    REPORT_FILE,
    ROWS_FILE,
    SHELF_PREFIX,
    SOLVE_TIMES_FILE,
    SUMMARY_FILE,
    VERSION,
    Origin,
    Row,
    Status,
)

_ROW = ",".join("%.3f" if name == "t" else "%.7g" for name in COLUMNS)
_HEADER = ",".join(COLUMNS)


class FolderWriter:
    """Locks a flight folder, buffers lines for its files, and appends them on `flush`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._status: Status | None = None
        self._pending = {
            EVENTS_FILE: [_json({"kind": "format", "t": 0.0, "version": VERSION})],
            ROWS_FILE: [_HEADER],
            SOLVE_TIMES_FILE: ["t,solve_time"],
        }
        with contextlib.ExitStack() as held:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                _lock(folder, held)
                _clear(folder)
                self.flush()
            except OSError as error:
                raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
            self._held = held.pop_all()

    def add_row(self, row: Row) -> None:
        time_s = round(row.numbers[0], 3)
        self._pending[ROWS_FILE].append(_ROW % tuple(row.numbers))
        if not math.isnan(row.solve_time_s):
            self._pending[SOLVE_TIMES_FILE].append(f"{time_s:.3f},{row.solve_time_s:.4g}")
        if row.status != self._status:
            self._status = row.status
            self.add_event(_json({"kind": "status", "t": time_s, **row.status._asdict()}))

    def add_settings(self, settings: Mapping[str, Any], time_s: float) -> None:
        self.add_event(_json({"kind": "settings", "t": round(time_s, 3), "settings": settings}))

    def add_origin(self, origin: Origin, name: str, epoch_s: float | None) -> None:
        vehicle = {"name": name, "epoch": epoch_s}
        self.add_event(_json({"kind": "origin", "t": 0.0, **origin._asdict(), **vehicle}))

    def add_event(self, line: str) -> None:
        self._pending[EVENTS_FILE].append(line)

    def flush(self) -> None:
        for name, lines in self._pending.items():
            if lines:
                with (self._folder / name).open("a", encoding="utf-8") as file:
                    file.write("\n".join(lines) + "\n")
                lines.clear()

    def close(self) -> None:
        """Frees the folder for another flight."""
        self._held.close()


def amend(folder: Path, columns: Mapping[str, Array], *events: Mapping[str, Any]) -> None:
    """Replaces the rows of a finished flight, and adds events."""
    draft = folder / f"{ROWS_FILE}.new"
    try:
        rows = np.column_stack([columns[name] for name in COLUMNS])
        np.savetxt(draft, rows, fmt=_ROW, header=_HEADER, comments="")
        draft.replace(folder / ROWS_FILE)
        with (folder / EVENTS_FILE).open("a", encoding="utf-8") as file:
            file.writelines(_json(event) + "\n" for event in events)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None


def _lock(folder: Path, held: contextlib.ExitStack) -> None:
    """Locks the folder until the process ends. On a system without `flock`, it does nothing."""
    with contextlib.suppress(ImportError, OSError):
        import fcntl

        descriptor = os.open(folder, os.O_RDONLY)
        held.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{folder}: another flight is being recorded there; end it first, or give --out "
                "another folder"
            ) from None


def _clear(folder: Path) -> None:
    """A finished simulation or replay is replaced. Any other flight may be real, and is kept."""
    events = (folder / EVENTS_FILE).read_bytes() if (folder / EVENTS_FILE).exists() else b""
    keep_earlier = b'{"kind":"truth"' not in events and b'{"kind":"replay"' not in events
    names = (ROWS_FILE, EVENTS_FILE, SOLVE_TIMES_FILE, SUMMARY_FILE, REPORT_FILE)
    files = [folder / name for name in names if (folder / name).exists()]
    for pattern in (f"{INPUTS_FOLDER}_*.mcap", "metadata.yaml"):
        files += (folder / INPUTS_FOLDER).glob(pattern)
    shelves = (folder / f"{SHELF_PREFIX}{number}" for number in itertools.count(1))
    shelf = next(shelf for shelf in shelves if not shelf.exists())
    for file in files:
        if keep_earlier:
            shelved = shelf / file.relative_to(folder)
            shelved.parent.mkdir(parents=True, exist_ok=True)
            file.rename(shelved)
        else:
            file.unlink()


def _json(event: Mapping[str, Any]) -> str:
    return json.dumps(event, separators=(",", ":"))

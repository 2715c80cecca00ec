"""Turns a recorded flight into `summary.json` and `report.html`."""

import json
from pathlib import Path

from mav_nmpc.common.errors import InputError
from mav_nmpc.recording.format import REPORT_FILE, SUMMARY_FILE
from mav_nmpc.recording.log import FlightLog, read_folder
from mav_nmpc.report.page import render
from mav_nmpc.report.summary import summarise
from mav_nmpc.report.verdict import describe

__all__ = ["finish", "write_report"]


def finish(folder: Path | str) -> str:
    """Reports on a flight folder, into that folder. Returns the verdict, to be printed."""
    return write_report(read_folder(Path(folder)), Path(folder))


def write_report(log: FlightLog, folder: Path, *, show_fit: bool = False) -> str:
    summary = summarise(log)
    page = render(log, summary)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / SUMMARY_FILE).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
        (folder / REPORT_FILE).write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    return f"{describe(summary, log.notes, show_fit, log.replay)}\nReport: {folder / REPORT_FILE}"

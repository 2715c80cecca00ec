"""Turns a recorded flight into `summary.json` and `report.html`."""

import json
from collections.abc import Mapping
from pathlib import Path

from mav_nmpc.common.errors import InputError
from mav_nmpc.recording.fleet import read_folders
from mav_nmpc.recording.format import REPORT_FILE, SUMMARY_FILE
from mav_nmpc.report.assessment import Assessment, assess
from mav_nmpc.report.page import render
from mav_nmpc.report.terminal import describe

__all__ = ["finish", "write_report"]


def finish(folders: Mapping[str, Path], out: Path) -> tuple[Assessment, str]:
    """Reports on a flight that has just ended, given each vehicle's folder by its name.

    A folder other than `out` gets a report on its own vehicle too. Returns the text to be printed.
    """
    whole = assess(read_folders(folders))
    for vehicle in whole.vehicles:
        if folders[vehicle.name] != out:
            others = tuple(name for name in folders if name != vehicle.name)
            alone = Assessment([vehicle._replace(offset_s=0.0)], vehicle.verdict, others)
            write_report(alone, folders[vehicle.name])
    return whole, write_report(whole, out)


def write_report(assessment: Assessment, folder: Path, *, show_fit: bool = False) -> str:
    summary = json.dumps(assessment.summary, indent=2) + "\n"
    page = render(assessment)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / SUMMARY_FILE).write_text(summary, encoding="utf-8")
        (folder / REPORT_FILE).write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    return f"{describe(assessment, show_fit=show_fit)}\nReport: {folder / REPORT_FILE}"

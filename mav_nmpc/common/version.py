"""Which version of the package this is, and which commit."""

import json
import subprocess
from functools import cache
from importlib import metadata
from xml.etree import ElementTree

from mav_nmpc.common.shipped import checkout, package_manifest

COMMIT_DIGITS = 7


@cache
def version() -> str:
    if manifest := package_manifest():
        return ElementTree.parse(manifest).findtext("version", "")
    return metadata.version("mav_nmpc")


@cache
def commit() -> str | None:
    """It is known in a clone, where "-dirty" marks edits, and after `pip install git+URL`."""
    if root := checkout():
        if not (root / ".git").exists():
            return None
        describe = ["describe", "--always", "--dirty", "--exclude=*", f"--abbrev={COMMIT_DIGITS}"]
        try:
            told = subprocess.run(["git", *describe], cwd=root, capture_output=True, text=True)
        except OSError:
            return None
        return told.stdout.strip() or None
    try:
        source = json.loads(metadata.distribution("mav_nmpc").read_text("direct_url.json") or "{}")
    except metadata.PackageNotFoundError:  # A colcon build has no such record.
        return None
    return source.get("vcs_info", {}).get("commit_id", "")[:COMMIT_DIGITS] or None


def version_text(number: str, commit_id: str | None) -> str:
    return f"{number} (commit {commit_id})" if commit_id else number

"""What the README and the docs point to is there, and what they tell people to type is valid."""

import re
import shlex
from pathlib import Path

import pytest

from mav_nmpc import Config, load_config
from mav_nmpc.cli.main import parse
from mav_nmpc.ros.launching.launch_arguments import ARGUMENTS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = sorted(ROOT.glob("config/*.yaml"))


def found(pattern, files=PAGES):
    matches = [
        (file, match)
        for file in files
        for match in re.findall(pattern, file.read_text(encoding="utf-8"), re.MULTILINE)
    ]
    assert matches
    return matches


def anchors(page):
    headings = [heading for _, heading in found(r"^#+ (.*)", [page])]
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_resolves():
    for page, link in found(r"\]\((?!https?:)([^)]+)\)"):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), f"{page.name}: {link}"
        assert not anchor or anchor in anchors(target), f"{page.name}: {link}"


def test_the_readme_lists_every_page():
    listed = {ROOT / link for _, link in found(r"\]\((docs/[\w-]+\.md)", PAGES[:1])}
    assert listed == set(PAGES[1:])


def test_every_example_and_benchmark_that_is_named_exists():
    names = [name for _, name in found(r"\bconfig/\w+\.(?:yaml|csv|rviz)", PAGES + EXAMPLES)]
    names += [f"benchmarks/{name}.py" for _, name in found(r"-m benchmarks\.([a-z_0-9]+)")]
    assert not [name for name in names if not (ROOT / name).is_file()]


def test_every_command_has_valid_arguments():
    for _, line in found(r"^(?:#   )?mav-nmpc (.*)", PAGES + EXAMPLES):
        words = shlex.split(line, comments=True)
        assert parse(words).command == words[0]
    for _, line in found(r"^ros2 launch mav_nmpc flight.launch.py(.*)"):
        assert set(re.findall(r"(\w+):=", line)) <= set(ARGUMENTS)


def test_every_block_of_settings_loads(tmp_path):
    for _, block in found(r"^```yaml\n([^`]*)```"):
        (tmp_path / "lab.yaml").write_text(block, encoding="utf-8")
        assert load_config(tmp_path / "lab.yaml") != Config()


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_every_example_loads_and_is_named_in_the_docs(example):
    load_config(example)
    assert found(re.escape(f"config/{example.name}"))

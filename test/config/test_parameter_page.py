import re

from docs.generate_parameters import PAGE, page
from mav_nmpc.config import load_config


def test_the_tables_are_those_of_the_schema():
    assert PAGE.read_text(encoding="utf-8") == page(), "run: python docs/generate_parameters.py"


def test_the_example_loads(tmp_path):
    (example,) = re.findall(r"```yaml\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    (tmp_path / "lab.yaml").write_text(example)
    assert list(load_config(tmp_path / "lab.yaml").obstacles) == ["pillar", "ramp"]

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_python_example_runs():
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)
    done = subprocess.run([sys.executable, "-c", example], capture_output=True, text=True, check=True)
    labels, followers, found = done.stdout.splitlines()
    assert {"N", "V"} <= set(labels)
    assert int(followers.split()[0]) > len(labels) / 2
    assert len(found.split()) >= 10


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_studies_exist(page):
    text = page.read_text()
    links = re.findall(r"\]\((?!http)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []
    studies = [ROOT / name.replace(".", "/") for name in re.findall(r"-m (studies[\w.]*\w)", text)]
    assert [path for path in studies if not path.is_dir() and not path.with_suffix(".py").exists()] == []

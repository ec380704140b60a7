"""The manual's Python runs, and prints what its comments say."""

import re
import shutil
import subprocess
import sys

import pytest


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/scaling.md"])
def test_examples(page, project, tmp_path):
    shutil.copytree(project / "samples", tmp_path / "samples")
    program = "\n".join(re.findall(r"```python\n(.*?)```", (project / page).read_text(), re.DOTALL))
    expected = re.findall(r"print\(.*  # (.*)", program)
    assert expected
    printed = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, stdout=subprocess.PIPE, text=True, check=True
    )
    assert printed.stdout.splitlines() == expected

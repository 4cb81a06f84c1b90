import re
import subprocess
import sys
from pathlib import Path


def test_the_manuals_example_passes_without_our_settings_for_pytest(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "testing.md").read_text()
    (tmp_path / "test_example.py").write_text(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1])
    command = [
        sys.executable,
        "-m",
        "pytest",
        "--disable-plugin-autoload",
        "-p",
        "pytest_trio.plugin",
        "--assert=plain",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "1 passed" in done.stdout, done.stdout + done.stderr

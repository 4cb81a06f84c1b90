import re
from pathlib import Path


async def test_the_manuals_example_passes(autojump_clock):
    page = (Path(__file__).parents[2] / "docs" / "testing.md").read_text()
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names := {})
    [example] = [value for name, value in names.items() if name.startswith("test_")]
    await example(autojump_clock)

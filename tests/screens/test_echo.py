import pytest

from townwatch.screens import holds

LONG = " ".join(f"word{n}" for n in range(300))
LINES = "\n".join(["a line"] * 30)


@pytest.mark.parametrize(
    ("box", "text"),
    [
        ("keep go ing", "keep going"),
        ("one two", "one\ntwo"),
        ("shaken, not stirred", "shaken\U0001fae8, not stirred"),
        ("a │ b", "│ a │ b │"),
        (LONG[-400:], LONG),
        ("[Pasted text #1]", LONG),
        ("[Pasted text #12 +29 lines]", LINES),
        (f"[Pasted Content {len(LONG)} chars]", LONG),
        (f"[Pasted Text: {len(LONG)} chars]", LONG),
        ("[Pasted Text: 30 lines]", LINES),
    ],
)
def test_our_text_is_known_however_the_box_shows_it(box, text):
    assert holds(box, text)


@pytest.mark.parametrize(
    ("box", "text"),
    [
        ("", ""),
        ("keep going!", "keep going"),
        ("keep going 🙂", "keep going"),
        ("继续", "请继续"),
        ("why keep going", "keep going"),
        ("going", "keep going"),
        (LONG[:400], LONG),
        (LONG[-400:] + " and", LONG),
        ("[Pasted text #1] and", LONG),
        ("[Pasted text #1][Pasted text #2]", LONG),
        ("[Pasted text #1]", "keep going"),
        ("[Pasted text #1 +7 lines]", LINES),
        ("[Pasted Content 1001 chars]", LONG),
    ],
)
def test_anything_else_is_a_persons(box, text):
    assert not holds(box, text)

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_manual_gives_the_verdicts_that_the_validation_reaches():
    printed = subprocess.check_output(
        [sys.executable, ROOT / "validation" / "regener.py"], text=True
    )
    verdicts = printed.split("\n\n")[0]
    assert verdicts.count("\n") > 20
    assert verdicts in (ROOT / "docs" / "validation.md").read_text("utf-8")

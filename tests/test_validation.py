import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paper", "rows"), [("baroche", 12), ("dynge", 9), ("erdayandi", 4), ("regener", 20)]
)
def test_the_manual_gives_the_verdicts_that_the_validation_reaches(paper, rows, request):
    if paper != "regener":
        request.getfixturevalue("reference")
    script = ROOT / "validation" / f"{paper}.py"
    verdicts = subprocess.check_output([sys.executable, script], text=True).split("\n\n")[0]
    assert verdicts.count("\n") > rows
    assert verdicts in (ROOT / "docs" / "validation.md").read_text("utf-8")

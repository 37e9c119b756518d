import asyncio
import json

import pytest

import commonwatt as cw
from commonwatt.web.jobs import Jobs
from commonwatt.web.workspace import Workspace


@pytest.mark.slow
def test_a_worker_that_is_cancelled_or_dies_leaves_what_was_saved_and_is_replaced(
    tmp_path, monkeypatch
):
    (tmp_path / "trial_tasks.py").write_text(TASKS)
    monkeypatch.syspath_prepend(tmp_path)
    import trial_tasks

    async def scenario(jobs, project):
        def start(task, *given):
            return jobs.start(project, "The trial", project.folder, task, *given)

        await start(trial_tasks.write, "first", 0).ended.wait()
        slow = start(trial_tasks.write, "second", 1000)
        while slow.doing != "Waiting":
            await asyncio.sleep(0.01)
        assert slow.warning == "This takes long."
        with pytest.raises(cw.InputError, match="The trial is still under way"):
            start(trial_tasks.die)
        slow.cancel()
        await slow.ended.wait()
        assert (slow.is_cancelled, slow.error, slow.succeeded) == (True, None, False)

        await (dying := start(trial_tasks.die)).ended.wait()
        assert "ended abruptly" in dying.error
        await (refused := start(trial_tasks.refuse)).ended.wait()
        assert (refused.error, refused.succeeded) == ("No such member.", False)
        await (last := start(trial_tasks.folder)).ended.wait()
        assert (last.result, last.succeeded) == (project.folder.resolve(), True)
        assert last.worker is refused.worker is not dying.worker

    jobs = Jobs()
    with Workspace(tmp_path / "workspace").creating("studies", "Trial") as project:
        try:
            asyncio.run(asyncio.wait_for(scenario(jobs, project), 120))
        finally:
            jobs.close()
    assert (project.folder / "out" / "text").read_text() == "first"


TASKS = """
import os, pathlib, time, warnings
from commonwatt.io.atomic import replacing
from commonwatt.core.errors import InputError, LongRunWarning

def write(progress, text, seconds):
    with replacing(pathlib.Path("out")) as folder:
        folder.mkdir()
        (folder / "text").write_text(text)
        warnings.warn("This takes long.", LongRunWarning)
        progress("Waiting", 0.5)
        time.sleep(seconds)

def die(progress):
    os._exit(9)

def refuse(progress):
    raise InputError("No such member.")

def folder(progress):
    return pathlib.Path.cwd()
"""


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "cannot be read"),
        ('{"format": 2}', "Upgrade it"),
        pytest.param("[" * 5000, "cannot be read", id="deep"),
        pytest.param("[" * 600 + "]" * 600, "nested more than", id="too deep to write"),
        pytest.param("9" * 5000, "cannot be read", id="digits"),
    ],
)
def test_a_record_that_cannot_be_read_is_named_and_never_overwritten(tmp_path, text, message):
    with Workspace(tmp_path).creating("markets", "Trial") as project:
        record = project.folder / "project.json"
    assert json.loads(record.read_text()) == {"format": 1, "name": "Trial"}
    record.write_text(text)
    with pytest.raises(cw.InputError, match=f"project.json: .*{message}"):
        project.remember({"name": "Other"})
    assert (record.read_text(), project.name) == (text, "market-1")

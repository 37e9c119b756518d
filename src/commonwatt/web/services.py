"""What all pages share."""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any, TypeVar

from commonwatt.core.errors import InputError
from commonwatt.web.jobs import Jobs
from commonwatt.web.uploads import Uploads
from commonwatt.web.workspace import Project, Workspace

_Result = TypeVar("_Result")
_MAX_KEPT = 8
DELETED = "This has been deleted. Go back to the list."


class Services:
    def __init__(self, workspace: Workspace, max_upload_bytes: int) -> None:
        self.workspace, self.jobs = workspace, Jobs()
        self.uploads = Uploads(workspace.folder, max_upload_bytes)
        self._turns: defaultdict[Project, asyncio.Lock] = defaultdict(asyncio.Lock)
        self.deletions = Counter[Project]()
        """A folder's name is used again, and an old tab must not edit its successor."""
        self._kept: dict[Project, dict[str, Any]] = {}

    async def in_turn(self, project: Project, work: Callable[..., _Result], *given: Any) -> _Result:
        """Read or edit a project's files on a thread, after all edits that came before."""
        async with self._turns[project]:
            if not project.folder.is_dir():
                raise InputError(DELETED)
            try:
                return await asyncio.to_thread(work, *given)
            except OSError as error:
                raise InputError(
                    f"{error.filename}: {error.strerror}. Check the workspace, and try again."
                ) from None

    def kept(self, project: Project) -> dict[str, Any]:
        """Give what is held in memory for a project. All of it can be made again from files."""
        self._kept[project] = self._kept.pop(project, {})
        if len(self._kept) > _MAX_KEPT:
            del self._kept[next(iter(self._kept))]
        return self._kept[project]

    async def delete(self, project: Project) -> None:
        self.jobs.require_none(project)
        await self.in_turn(project, project.delete)
        self.deletions[project] += 1
        self.jobs.forget(project)
        self._kept.pop(project, None)

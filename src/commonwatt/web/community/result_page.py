"""The last comparison: its report, and what to do with it."""

from commonwatt.web.community import tasks
from commonwatt.web.community.page import CommunityPage
from commonwatt.web.services import Services
from commonwatt.web.widgets.basics import box, button, callout
from commonwatt.web.widgets.files import report_card, when
from commonwatt.web.workspace import Project


class ResultPage(CommunityPage):
    def __init__(self, services: Services, project: Project) -> None:
        super().__init__(services, project, "result")
        self.when_done[tasks.compare] = lambda _: self.go("result")
        self.load(self._fill)

    async def _fill(self) -> None:
        if not (record := await self.compared()):
            return
        url, warning = self.project.url, box("stack")
        made = f"Compared on {when(self.project.folder / tasks.RESULTS)}"
        with report_card(self.project, tasks.RESULTS, made, "The report of the comparison"):
            button("Explore by member and day", f"{url}/explore", look="primary")
        self.next_step("statements", "Settle a design")
        if record.get("sources") != (await self.overview()).sources:
            with warning, callout(tasks.OUTDATED):
                button("Choose designs", f"{url}/designs")

"""The last comparison: its report, and what to do with it."""

from commonwatt.web.community import tasks
from commonwatt.web.community.page import CommunityPage
from commonwatt.web.services import Services
from commonwatt.web.widgets.basics import box, button, callout, card, text
from commonwatt.web.widgets.files import ReportFrame, when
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
        with card():
            with box("title"):
                text(f"Compared on {when(self.project.folder / tasks.RESULTS)}", "hint")
                with box("actions"):
                    button(
                        "Download report", f"{url}/download/{tasks.RESULTS}/report.html", "download"
                    )
                    button("Download tables", f"{url}/download/{tasks.RESULTS}", "download")
                    button("Explore by member and day", f"{url}/explore", look="primary")
            ReportFrame(f"{url}/view/{tasks.RESULTS}/report.html", "The report of the comparison")
        self.next_step("statements", "Settle a design")
        if record.get("sources") != (await self.overview()).sources:
            with warning, callout(tasks.OUTDATED):
                button("Choose designs", f"{url}/designs")

"""The canvas. It draws a scene and reports gestures; the server changes the market."""

from nicegui import ui

from commonwatt.web.market.scene import Scene
from commonwatt.web.widgets.basics import having


class Canvas(ui.element, component="canvas.js"):
    """Its events are add, move, link, choose and remove. Agents are named in all of them."""

    def __init__(self, label: str, is_editable: bool) -> None:
        super().__init__()
        having(self, label=label, editable=is_editable, arrangement=0, chosen=[], partners=[])

    def show(self, scene: Scene, is_rearranged: bool = False) -> None:
        having(self, drawing=scene.drawing, caption=scene.caption)
        self.props["arrangement"] += is_rearranged

    def highlight(self, chosen: list[str], partners: list[int]) -> None:
        """`chosen` is one agent, the two ends of a link, or nothing."""
        having(self, chosen=chosen, partners=partners)

"""Several designs on one community, from best to worst."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias, cast

import numpy as np
import pandas as pd

from commonwatt.engine.blocks import Blocks
from commonwatt.engine.outcome import Outcome
from commonwatt.engine.run import Progress
from commonwatt.engine.yardsticks import Yardsticks
from commonwatt.mechanisms.catalogue import catalogue
from commonwatt.mechanisms.choice import Choice, choose, is_pair
from commonwatt.mechanisms.mechanism import Design
from commonwatt.model.community import Community
from commonwatt.model.errors import InputError

Choices: TypeAlias = Choice | Iterable[Choice] | Mapping[str, Choice] | None


@dataclass(frozen=True, eq=False, repr=False)
class Ranking:
    """Outcomes by label, the best first."""

    community: Community
    outcomes: Mapping[str, Outcome]

    @property
    def summary(self) -> pd.DataFrame:
        """A row a mechanism, the best first, and a column an indicator."""
        table = pd.DataFrame([outcome.indicators for outcome in self.outcomes.values()])
        return table.astype({"members_worse_off": int}).rename_axis("mechanism")

    @property
    def savings(self) -> pd.DataFrame:
        """Each member's saving, with a column a mechanism."""
        columns = {label: outcome.members["saving"] for label, outcome in self.outcomes.items()}
        return pd.DataFrame(columns).rename_axis(columns="mechanism")

    @property
    def notes(self) -> tuple[str, ...]:
        """Every outcome's notes, once each, behind the labels of those to which it applies."""
        labels_by_note: dict[str, list[str]] = {}
        for label, outcome in self.outcomes.items():
            for note in outcome.notes:
                labels_by_note.setdefault(note, []).append(label)
        return tuple(
            note if len(labels) == len(self.outcomes) else f"{', '.join(labels)}: {note}"
            for note, labels in labels_by_note.items()
        )

    def __repr__(self) -> str:
        return f"<Comparison for {self.community.name!r}: {', '.join(self.outcomes)}>"


def rank_designs(blocks: Blocks, choices: Choices, progress: Progress | None) -> dict[str, Outcome]:
    """Clear each design in turn, once all of them are known to be valid."""
    designs = _designs(choices)
    yardsticks = Yardsticks(blocks)
    outcomes = []
    for finished, design in enumerate(designs):

        def overall(label: str, done: float, finished: int = finished) -> None:
            if progress:
                progress(label, (finished + done) / len(designs))

        outcomes.append(Outcome(yardsticks.run(design, overall), yardsticks))
    return {outcome.label: outcome for outcome in sorted(outcomes, key=_merit)}


def _merit(outcome: Outcome) -> tuple[float, float, float]:
    """Order by the saving less any shortfall, then by fewer losers, then by evenness."""
    indicators = outcome.indicators
    saving = indicators["saving"] + min(indicators["community_margin"], 0.0)
    inequality = np.nan_to_num(indicators["inequality"], nan=np.inf)
    return -round(saving, 2), indicators["members_worse_off"], round(inequality, 9)


def _designs(choices: Choices) -> list[Design]:
    if choices is None:
        # An installed mechanism may have an option without a default; it must be asked for.
        choices = [entry for entry in catalogue().values() if not entry.required_options]
    if isinstance(choices, Mapping):
        designs = [replace(choose(choice), label=str(label)) for label, choice in choices.items()]
    elif isinstance(choices, str) or is_pair(choices) or not isinstance(choices, Iterable):
        designs = [choose(cast(Choice, choices))]
    else:
        designs = [choose(choice) for choice in cast(Iterable[Choice], choices)]
    if not designs:
        raise InputError("There is no mechanism to compare. Name some, or give None for all.")
    labels = [design.label for design in designs]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(
                f"mechanism {label!r} is listed twice. Remove one, or in Python give a dict "
                "with a label for each."
            )
    return designs

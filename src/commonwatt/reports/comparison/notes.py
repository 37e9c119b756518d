"""A comparison's notes, with those that bear on the decision first."""

from typing import NamedTuple

from commonwatt.analysis.comparison import Comparison
from commonwatt.core.facade import data_of
from commonwatt.io.config.init import PLACEHOLDER


class RankedNotes(NamedTuple):
    bearing: list[str]
    """Doubts about the data, options set for all, devices, and the recommended design."""
    others: list[str]


def rank_notes(comparison: Comparison) -> RankedNotes:
    community, label = data_of(comparison.community), comparison.recommendation.mechanism
    outcome = comparison.outcomes[label]
    data = data_of(outcome)
    of_period = [note for note in community.notes if note not in community.steady_notes]
    of_data = [PLACEHOLDER, *community.warnings, *of_period]
    if community.synthetic:
        of_data += community.steady_notes[:1]
    # The reasons already say which price to set, and who loses.
    of_design = [note for note in data.run.notes if not note.startswith("No price was set")]
    for_all = [note for note in comparison.notes if note.startswith("Every ")]
    wanted = [*of_data, *for_all, *data.run.blocks.schedule.notes[1:], *of_design]
    notes = comparison.notes
    bearing = dict.fromkeys(note for each in wanted for note in notes if note.endswith(each))
    return RankedNotes(list(bearing), [note for note in notes if note not in bearing])

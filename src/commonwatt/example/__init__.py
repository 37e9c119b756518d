"""The example community, which ships with the package. README.md beside this file credits it."""

from __future__ import annotations

from pathlib import Path

from commonwatt.io.config.community_file import read_community
from commonwatt.model.community import Community


def example_community() -> Community:
    """Give a community of 13 Californian homes with a year of measured hourly load.

    Seven of the homes have solar panels. The tariffs are illustrative.

    Returns
    -------
    Community
        Its `notes` credit the data, and say what was changed.

    Examples
    --------
    >>> import commonwatt as cw
    >>> community = cw.example_community()
    >>> len(community.names), int(community.is_prosumer.sum()), community.interval_hours
    (13, 7, 1.0)
    """
    return read_community(Path(__file__).with_name("community.toml"))

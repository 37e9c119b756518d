"""The example community, which ships with the package. README.md beside this file credits it."""

from pathlib import Path

from commonwatt.io.config.community_file import read_community
from commonwatt.model.community import Community


def example_community() -> Community:
    """Give 13 Californian homes with a year of measured hourly load; seven keep their PV.

    The tariffs are illustrative. The community's notes say what was changed, and credit the data.
    """
    return read_community(Path(__file__).with_name("community.toml"))

"""What both generators' settings share."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from commonwatt.io.config.schema import checked
from commonwatt.io.files.limits import require_plain
from commonwatt.io.meters.series.context import Section
from commonwatt.studies.synthetic.defaults import DEFAULTS

Fraction = Annotated[float, Field(ge=0, le=1)]


class Recipe(Section):
    """The same settings serve as flags, as keywords and as keys of a study."""

    seed: Annotated[int, Field(ge=0)] = DEFAULTS["seed"]

    @classmethod
    def of(cls, settings: Mapping[str, Any], location: str) -> Self:
        """None leaves a setting at its default."""
        require_plain(settings, location)
        return checked(cls, {k: plain(v) for k, v in settings.items() if v is not None}, location)

    def random(self, *stream: int) -> np.random.Generator:
        """Each kind of draw has its own stream, so that one setting moves no other's draws."""
        return np.random.default_rng([*stream, len(stream), self.seed])


def plain(value: Any) -> Any:
    """Turn a NumPy number into Python's."""
    return value.item() if isinstance(value, np.generic) else value

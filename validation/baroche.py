"""Hold Tables I and II of Baroche et al. (2019) against ours, cell by cell.

It fails if a cell is more than one in its last printed digit away.
"""

import sys
from collections.abc import Iterator

from common import reference_folder, table

import commonwatt as cw

LAYOUTS = {
    "Pool": ("Pool_model", 5e-4),
    "P2P": ("P2P_model", 0.01),
    "Community": ("Connected_community_model", 5e-4),
}
"""Each one's file, and the paper's penalty factor."""
OVERVIEWS = {
    ("I", 0.0): {
        "Welfare, $": ("125", "125", "125"),
        "Rounds": ("82", "37", "134"),
        "Mean price, cents": ("15.22", "15.22", "15.22"),
        "Production, kW": ("1440", "1440", "1440"),
        "Traded, kW": ("2620", "1900", "2620"),
    },
    ("IIa", 0.01): {
        "Welfare, $": ("125", "102", "105"),
        "Rounds": ("82", "80", "195"),
        "Mean price, cents": ("15.22", "15.58", "15.28"),
        "Production, kW": ("1440", "1152", "1192"),
        "Traded, kW": ("2620", "1021", "2122"),
    },
}
COMMUNITIES = {
    "Balance, kW": ("-908", "590", "319"),
    "Inner price, cents": ("16.50", "14.50", "14.50"),
}


def as_published(layout: str, fee: float) -> cw.Negotiation:
    file, penalty = LAYOUTS[layout]
    market = cw.read_market(reference_folder() / "market-graphs" / f"{file}.pyp2p")
    return cw.negotiate(market, fee=fee, penalty=penalty, stopping="published")


def overview(result: cw.Negotiation) -> dict[str, float]:
    """The paper's mean price is a plain mean, and it leaves out trades between managers."""
    links, managers = result.links, result.communities.index
    counted = ~(links["first"].isin(managers) & links["second"].isin(managers))
    return {
        "Welfare, $": result.welfare,
        "Rounds": result.rounds,
        "Mean price, cents": 100 * links["price"].mean(),
        "Production, kW": result.production_kw,
        "Traded, kW": links["kw"][counted].abs().sum(),
    }


def cells() -> Iterator[tuple[str, str, tuple[str, ...], list[float]]]:
    for (name, fee), printed in OVERVIEWS.items():
        ours = [overview(as_published(layout, fee)) for layout in LAYOUTS]
        for figure, row in printed.items():
            yield name, figure, row, [each[figure] for each in ours]
    communities = as_published("Community", 0.01).communities
    ours = (communities["balance_kw"], 100 * communities["inner_price"])
    for (figure, row), values in zip(COMMUNITIES.items(), ours, strict=True):
        yield "IIb", figure, row, values.tolist()


def main() -> None:
    rows, worst = [], 0.0
    for name, figure, printed, ours in cells():
        rows.append([name, figure])
        for theirs, value in zip(printed, ours, strict=True):
            decimals = len(theirs.partition(".")[2])
            off = abs(value - float(theirs)) * 10**decimals
            shown = f"{value:.{decimals + (figure != 'Rounds')}f}"
            rows[-1].append(f"{theirs} / {shown if off <= 0.5 else f'**{shown}**'}")
            worst = max(worst, off)
    print(table(["Table", "Figure", "Pool, or 1", "P2P, or 2", "Community, or 3"], rows), end="")
    sys.exit(int(worst >= 1))


if __name__ == "__main__":
    main()

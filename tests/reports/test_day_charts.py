import numpy as np
from builders import from_net, table

import commonwatt as cw
from commonwatt.reports.comparison.day_charts import clock_times, day_chart, readings_chart


def traces(figure):
    return {trace.get("name"): trace for trace in figure["data"]}


def test_a_day_shows_the_price_and_the_mean_power():
    outcome = cw.clear(from_net([[2, -1], [1, -3], [1, 1]], freq="30min"), "mmr")
    shown = traces(day_chart(outcome, slice(0, 3), outcome.intervals))
    assert shown["Local price"]["y"] == [0.2, 0.2, None]
    assert shown["Trading corridor"]["y"] == [0.3] * 4
    assert shown["Bought from the grid"]["y"] == [2, 0, 4]
    assert shown["Sold to the grid"]["y"] == [0, -4, 0]
    seller = traces(day_chart(outcome, slice(0, 3), outcome.detail().xs("b", level=1)))
    assert seller["Sold to neighbours"]["y"] == [-2, -2, 0]
    assert seller["Bought from the grid"]["y"] == [0, 0, 2]


def test_the_day_on_which_the_clocks_go_back_has_both_hours_and_its_gaps():
    load = table([[1]] * 25 + [[np.nan], [2]], start="2025-10-26", tz="Europe/Vienna")
    community = cw.Community(load, buy_price=0.3, sell_price=0.1, gaps="zero")
    assert clock_times(community, slice(0, 25))[1:5] == [
        "01:00",
        "02:00 +0200",
        "02:00 +0100",
        "03:00",
    ]
    shown = traces(readings_chart(community))
    assert (shown["Needed"]["x"], shown["Needed"]["y"]) == (["2025-10-26", "2025-10-27"], [25, 2])
    assert (shown["Gaps"]["x"], shown["Gaps"]["customdata"]) == (["2025-10-27"], [1])

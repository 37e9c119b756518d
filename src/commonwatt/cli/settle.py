"""What `settle` and `explain` do and print."""

import sys
from pathlib import Path
from typing import Any

import commonwatt as cw
from commonwatt.analysis.explanation import bearing_on
from commonwatt.billing.periods import end_of, period_in_words
from commonwatt.cli.designs import with_its_files
from commonwatt.cli.terminal import (
    console,
    print_frame,
    print_json,
    print_notes,
    print_written,
    printable,
    progress_bar,
    warnings_held_back,
)
from commonwatt.core.errors import counted
from commonwatt.markets.catalogue import choose

_HEADINGS = {
    "local_bought_kwh": ("Bought\nkWh", 3),
    "local_sold_kwh": ("Sold\nkWh", 3),
    "vat": ("VAT", 2),
    "due": ("Owes the\ncommunity", 2),
    "retailer_bill": ("Retailer\nwill bill", 2),
    "saving": ("Saving", 2),
}


def settle_and_show(
    path: Path,
    mechanism: str,
    first: str | None,
    last: str | None,
    out: Path,
    as_json: bool,
    **settings: Any,
) -> None:
    choose(mechanism)  # a slip in a name should not wait for large files to be read
    end = end_of(last, "--to")
    with progress_bar() as progress, warnings_held_back() as warnings:
        progress("Reading", 0.0)
        community = cw.read_community(path, start=first, end=end)
        design, community = with_its_files(mechanism, community, path)
        settlement = cw.settle(
            community,
            design,
            start=first,
            end=end,
            progress=lambda label, done: progress(f"Clearing {label}", 0.7 * done),
            **settings,
        )
        progress("Writing the statements", 0.7)
        written = settlement.to_folder(out)
    members = settlement.members
    if as_json:
        print_json(
            {
                "community": community.name,
                "currency": community.currency,
                "mechanism": settlement.outcome.label,
                "start": settlement.start.isoformat(),
                "end": settlement.end.isoformat(),
                "members": members.to_dict("index"),
                "books": settlement.books.to_dict(),
                "notes": settlement.notes,
            }
        )
    else:
        period = period_in_words(settlement.start, settlement.end)
        title = f"{community.name}: {settlement.outcome.label}, {period}, in {community.currency}"
        console().print(printable(title), style="bold")
        print_frame(members, _HEADINGS)
        print_frame(settlement.books.rename_axis("books").to_frame(), {"amount": ("Amount", 2)})
    print_notes(settlement.notes, warnings)
    print(
        f"\n{counted(len(members), 'statement')}: {out / 'statements'}\n"
        f"For the treasurer: {written[0]}, with CSV files and the manifest beside it",
        file=sys.stderr,
    )


def explain_and_show(
    path: Path,
    mechanism: str,
    at: str,
    member: str | None,
    first: str | None,
    last: str | None,
    out: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    design = choose(mechanism)
    with warnings_held_back() as warnings:
        community = cw.read_community(path, start=first, end=end_of(last, "--to"))
        chosen, community = with_its_files(mechanism, community, path)
    outcome = cw.clear(bearing_on(community, design, at), chosen, **settings)
    explanation = outcome.explain(at, member)
    written = cw.write_rounds(outcome, at, out) if out else []
    if as_json:
        print_json(vars(explanation) | {"time": explanation.time.isoformat()})
    else:
        for sentence in explanation.sentences:
            console().print(printable(sentence), soft_wrap=True)
    print_notes(warnings, warnings)
    print_written(written)

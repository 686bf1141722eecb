"""Reads the `data` of a fit, and gives the study the settings that follow from them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from abcli.arrays import Floats, Ints
from abcli.errors import quoted
from abcli.expressions.notation import to_ascii
from abcli.problem.data import DELAY, LAPSE, Data
from abcli.spec.cells import Column, is_missing
from abcli.spec.equations import Written
from abcli.spec.layers import Layer, Stack
from abcli.spec.nodes import Node
from abcli.spec.sheets import Sheet, check_rows, place_of
from abcli.spec.starts import start_names

_EXAMPLE = "{file: rates.csv, t: year, r: rate}"
_ENDS = {
    "upper": 1.0,
    "1": 1.0,
    "1.0": 1.0,
    "true": 1.0,
    "lower": 0.0,
    "0": 0.0,
    "0.0": 0.0,
    "false": 0.0,
}
_WORDS = ("file", "sha256", "series", "arrival", "end")
_FIRST_LAPSE = 0.01


def _inline(name: str, node: Node) -> Column:
    """Return a column that is an array from Python, or a list in the spec."""
    if not (node.cells or isinstance(node.value, list)):
        raise node.error(f"there is no `file` to find this column in. Write {_EXAMPLE}.")
    cells = node.cells or [item.text() if item.value else "" for item in node.items()]
    check_rows(len(cells), node)
    return Column(name, cells, "row", range(1, len(cells) + 1))


def _columns(node: Node) -> tuple[dict[str, Column], dict[str, Any], list[str]]:
    """Return the columns by their parts, the key as plain data, and any warning."""
    entries = node.entries(f"a file and its columns, such as {_EXAMPLE}").items()
    parts = {k.casefold() if k.casefold() in _WORDS else to_ascii(k): own for k, own in entries}
    file, stored = parts.pop("file", None), parts.pop("sha256", None)
    if not parts:
        raise node.error(f"it names no column. Write {_EXAMPLE}.")
    if file is not None and isinstance(file.value, dict):  # a DataFrame
        header, nodes = list(file.value), list(file.value.values())
        parts, file = (
            {k: nodes[place_of(own, header, "the table")] for k, own in parts.items()},
            None,
        )
    if file is None:
        columns = {part: _inline(part, own) for part, own in parts.items()}
        if len(sizes := {len(own.cells) for own in columns.values()}) > 1:
            raise node.error(
                f"its columns have {min(sizes):,} to {max(sizes):,} rows. Give them one length."
            )
        return columns, {part: list(own.cells) for part, own in columns.items()}, []
    sheet = Sheet.open(file)
    columns = dict(zip(parts, sheet.columns(list(parts.values())), strict=True))
    written = {"file": str(sheet.path.resolve()), "sha256": sheet.checksum}
    has_changed = stored is not None and stored.value != sheet.checksum
    warnings = [f"{sheet.path} has changed since this run was stored."] * has_changed
    return columns, written | {part: own.name for part, own in columns.items()}, warnings


def _ends(column: Column) -> Floats:
    cells = [cell.casefold().replace(",", ".") for cell in column.cells]
    for k in (k for k, cell in enumerate(cells) if cell not in _ENDS and not is_missing(cell)):
        raise column.error(k, "is no end. Write upper or 1, and lower or 0.")
    return np.array([_ENDS.get(cell, math.nan) for cell in cells])


def _labels(column: Column) -> Floats:
    numbers = {label: k for k, label in enumerate(sorted({*column.cells}))}
    return np.array([numbers[cell] if cell else math.nan for cell in column.cells], dtype=float)


def _kind(
    node: Node, parts: Collection[str], written: Written, observables: Collection[str]
) -> tuple[Literal["series", "arrivals", "targets"], list[str]]:
    """Return the kind of fit, and the parts that are neither parameters nor T."""
    if "arrival" in parts:
        return "arrivals", [part for part in ("arrival", "end") if part in parts]
    if targets := [part for part in parts if part in observables]:
        return "targets", targets
    if "t" not in parts or not {*parts} & {*written.names}:
        raise node.error(
            f"give the columns of `t` and {written.names[0]} for a time series, of `arrival` and "
            "`end` for arrival times, or of one of the study's `observables` for means to match."
        )
    if len(written.names) > 1:
        raise node.error(
            "a time series of a system cannot be fitted, nor one with observation noise. Fit a "
            "state whose equation stands alone, or match the means of `observables`."
        )
    return "series", [part for part in ("series", "t", written.names[0]) if part in parts]


def _in_order(table: Mapping[str, Floats], is_kept: Any) -> Ints:
    """Return the rows that are kept, sorted by their values so that the file's order is nothing."""
    kept = np.flatnonzero(is_kept)
    return np.asarray(kept[np.lexsort([own[kept] for own in reversed(list(table.values()))])])


def read_data(node: Node, written: Written, observables: Collection[str]) -> Data:
    columns, plain, warnings = _columns(node)
    kind, own = _kind(node, columns, written, observables)
    table, notes = dict[str, Floats](), []
    for part in (*own, *(part for part in columns if part not in own)):
        column, read = (
            columns[part],
            {"series": _labels, "end": _ends}.get(part if part in own else ""),
        )
        table[part], first = (
            column.times() if part == "t" else ((read or Column.numbers)(column), "")
        )
        notes += [f"Dates are read as years of 365.25 days from {first}."] * bool(first)
    optional = [part for part in own if kind != "series"]
    is_kept = np.ones(len(column.cells), dtype=bool)
    for part in (part for part in table if part not in optional):
        is_kept &= np.isfinite(table[part])
    if kind == "targets":
        is_kept &= np.isfinite([table[part] for part in own]).any(axis=0)
    if not is_kept.any():
        raise node.error("it has no row with all of its values. Check the columns.")
    if missing := int((~is_kept).sum()):
        notes.append(f"{missing:,} of {len(is_kept):,} rows lack a value, and are left out.")
    rows = _in_order(table, is_kept)
    named = {"x" if kind == "series" and k in written.names else k: table[k][rows] for k in own}
    given = {part: table[part][rows] for part in table if part not in own}
    return Data(
        kind, named, given, np.array(column.lines)[rows], column.source, plain, notes, warnings
    )


def _from_data(data: Data, node: Node, written: Written) -> Layer:
    """Return the layer that sets what the data decide: times, a start, and given parameters."""

    def cell(column: Floats, row: Any) -> Node:
        return replace(
            node, value=repr(float(column[row])), key=f"{node.key}, {data.source} {data.lines[row]}"
        )

    layer = Layer(replace(node, value={}), False)
    layer.parameters |= {name: cell(own, 0) for name, own in data.given.items()}
    if "T" in data.given:
        layer.settings["T"] = cell(data.given["T"], data.given["T"].argmax())
    if data.kind == "series":
        t, x = data.columns["t"], data.columns["x"]
        if t.min() == t.max():
            raise node.error("it has only one time. Give a series of two or more.")
        # Values on an end, where a series may stay, would make a poor start.
        distinct = np.unique(x, return_index=True)[1]
        start = replace(node, value={written.names[0]: cell(x, distinct[len(distinct) // 2])})
        layer.settings |= {"t0": cell(t, t.argmin()), "T": cell(t, t.argmax()), "x0": start}
    return layer


def with_data(stack: Stack, written: Written) -> tuple[Stack, Data, dict[str, Node]]:
    """Return the stack with what follows from the data, the data, and the parameters they use.

    For arrival times, `delay` and `lapse` are parameters, so that they can be free or given.
    """
    given = stack.settled(written.uses)
    if (node := given.get("data", inherited=False)) is None:
        raise stack.home.error(f"`data` is missing. Add `data: {_EXAMPLE}` to this study.")
    observables = own.entries("names") if (own := given.get("observables")) else {}
    data, layers = read_data(node, written, observables), list(stack.layers)
    uses = {name: node for name in data.given if name in ("T", *start_names(written))}
    if data.kind == "arrivals":
        if np.isnan(times := data.columns["arrival"]).all():
            raise node.error("no trial has an arrival. Check the column.")
        free = str(own.plain()) if (own := given.get("free", inherited=False)) else ""
        guesses = {DELAY: max(0.0, float(np.nanmin(times))) / 2, LAPSE: _FIRST_LAPSE}
        names = [name for name in guesses if name not in written.uses]
        first = {k: replace(node, value=repr(guesses[k] * (quoted(k) in free))) for k in names}
        uses |= first
        # `lapse: lapse` only says that the key is the parameter of its name.
        loose = (
            {k: v for k, v in own.loose.items() if k not in names or v.value != k} for own in layers
        )
        layers = [replace(own, loose=kept) for own, kept in zip(layers, loose, strict=True)]
        end = (
            {"T": replace(node, value=repr(float(np.nanmax(times))))}
            if not np.isnan(times).any()
            else {}
        )
        layers.insert(0, Layer(replace(node, value={}), False, end, first))
    return replace(stack, layers=[*layers, _from_data(data, node, written)]), data, uses

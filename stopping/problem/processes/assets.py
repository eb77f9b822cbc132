"""Putting all of a process's per-asset arguments in one order, by their labels."""

from collections.abc import Callable, Mapping
from typing import Any

from stopping.errors import warn
from stopping.files.matrices import Matrix
from stopping.reading import checks, labels
from stopping.reading.labels import Names


def is_curve(value: Any) -> bool:
    return isinstance(value, Mapping) and ("times" in value or "values" in value)


def aligned(given_names: Any, **arguments: Any) -> tuple[Names, dict[str, Any]]:
    """The assets' names, and the arguments as unlabelled values in that order.

    The order is that of `given_names`, or else of the first argument that has labels.
    """
    orders: list[Names] = []
    unlabelled: list[str] = []

    def inspect(key: str, value: Any) -> Any:
        if isinstance(value, Matrix):
            values, names = value.values, value.names
        else:
            values, names = labels.split(key, value)
        if names:
            orders.append(names)
        elif checks.is_list(values):
            unlabelled.append(key)
        return value

    def arrange(key: str, value: Any) -> Any:
        if isinstance(value, Matrix):
            return value.ordered(labels.places(key, value.names, order) if value.names else None)
        values, names = labels.split(key, value)
        return [values[i] for i in labels.places(key, names, order)] if names else values

    for key, value in arguments.items():
        each_per_asset(key, value, inspect)
    order = labels.read_names(given_names) or (orders[0] if orders else ())
    result = {key: each_per_asset(key, value, arrange) for key, value in arguments.items()}
    if unlabelled and given_names is None and len(set(orders)) > 1:
        warn(
            f"{unlabelled[0]} has no labels, and the labelled arguments differ in their order. It "
            f"was taken as {labels.listed(order)}; label it, or give names."
        )
    return order, result


def each_per_asset(key: str, value: Any, change: Callable[[str, Any], Any]) -> Any:
    """Change a value, the entries of a curve, the terms of jumps, or the amounts of payments."""
    if is_curve(value):
        rows = value.get("values")
        if labels.is_frame(rows):
            rows = [rows.iloc[i] for i in range(len(rows))]
        if not checks.is_list(rows):
            return value
        rows = [change(f"{key}.values[{i}]", row) for i, row in enumerate(rows)]
        return {**value, "values": rows}
    if key == "jumps":
        if not isinstance(value, Mapping):
            return value
        return {field: change(f"{key}.{field}", entry) for field, entry in value.items()}
    if key.endswith("dividends"):
        value = value.to_dict("records") if labels.is_frame(value) else value
        if not checks.is_list(value) or not all(isinstance(entry, Mapping) for entry in value):
            return value
        return [
            {k: v if k == "time" else change(f"{key}[{i}].{k}", v) for k, v in entry.items()}
            for i, entry in enumerate(value)
        ]
    return change(key, value)

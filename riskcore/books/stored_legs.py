"""Legs in stored state, which outlives the table of products and the widths of a leg."""

import numpy as np

from riskcore.arrays import Ints
from riskcore.books.legs import LEG, NO_FACTORS, blank_legs
from riskcore.products import PRODUCTS
from riskcore.records import Records, State, store


def store_legs(legs: Records) -> State:
    return {**store(legs), "kinds": list(PRODUCTS)}


def restore_legs(state: State) -> Records:
    if "kinds" not in state:
        state = _from_format_1(state)
    legs = blank_legs(len(state["quantity"]), multiplier=1)
    for name in state.keys() & set(LEG.names or ()):
        if state[name].ndim == 1:
            legs[name] = state[name]
        else:
            legs[name][:, : state[name].shape[1]] = state[name]
    places = [0, *(1 + list(PRODUCTS).index(kind) for kind in state["kinds"])]
    legs["kind"] = np.array(places)[legs["kind"]]
    return legs


def renumbered(state: State, numbers: Ints) -> State:
    """Stored legs, for an engine that has these numbers for their instruments."""
    numbers = np.append(numbers, -1)  # no factor stays none
    return state | {name: numbers[state[name]] for name in ("instrument", *NO_FACTORS)}


def _from_format_1(state: State) -> State:
    """It had one exchange rate, and the terms of a European option at a fixed volatility."""
    count = len(state["quantity"])
    right, power = state.get("right", np.zeros(count)), state.get("fx_power", np.zeros(count))
    converted = {**state, "kinds": ["option"], "kind": right != 0, "powers": power[:, None]}
    converted["rates"] = np.where(power != 0, state.get("fx", -1), -1)[:, None]
    if right.any():
        ones, names = np.ones(count), ("right", "strike", "rate", "dividend_yield")
        terms = [state["volatility"], ones, *(state[name] for name in names)]
        converted["terms"] = np.column_stack(terms) * (right != 0)[:, None]
    return converted

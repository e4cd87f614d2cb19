"""The little of a spec's syntax that the laboratory needs."""

_UNITS = {"GHz": 1, "MHz": 1e-3, "kHz": 1e-6, "GS/s": 1, "Phi0": 1, "ns": 1, "us": 1e3, "%": 0.01}


def quantity(value):
    """Converts a text such as "75 MHz" or "0.04-0.01j" to a number. Anything else is returned as it is."""
    if not isinstance(value, str):
        return value
    for unit, factor in _UNITS.items():
        if value.endswith(unit):
            return factor * float(value.removesuffix(unit))
    return complex(value)


def quantities(table, *keys):
    """Picks those of the keys that the table gives, as numbers."""
    return {key: quantity(table[key]) for key in keys if table.get(key) is not None}

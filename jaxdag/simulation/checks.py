"""Checks on the numbers that describe a simulated or planned study."""

from numbers import Integral, Real


def check_count(name: str, value: object, least: int) -> None:
    """Refuse anything but a whole number from `least` up."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}.")


def check_share(name: str, value: object, *, ends: bool = True) -> None:
    """Refuse anything but a number between 0 and 1; `ends` allows those two as well."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else -1.0
    if not (0 <= number <= 1 if ends else 0 < number < 1):
        raise ValueError(f"{name} must be {'from 0 to 1' if ends else 'above 0 and below 1'}, not {value!r}.")

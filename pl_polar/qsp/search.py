"""The search for a least degree."""

from collections.abc import Callable


def least_integer(suffices: Callable[[int], bool], guess: int) -> int:
    """The least positive integer that passes a monotone test, searched outward from ``guess``."""
    low, high, step = guess - 1, guess, max(1, guess // 16)
    while not suffices(high):
        low, high, step = high, high + step, 2 * step
    while low > 0 and suffices(low):
        low, high, step = max(0, low - step), low, 2 * step
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high

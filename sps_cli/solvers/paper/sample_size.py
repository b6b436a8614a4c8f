"""Rules for the size of the next sample, which is step S4 of the SPS loop."""

from typing import NamedTuple, Protocol

DECIMALS = 14  # a float holds so many after the first digit, whatever they are


def ceiling_product(count: int, factor: float) -> int:
    """Returns ceil(count * factor), with `factor` read as a decimal. In floats, ceil(100 * 1.1) is 111."""
    mantissa, _, exponent = f"{factor:.{DECIMALS}e}".partition("e")
    product = count * int(mantissa.replace(".", ""))
    power = int(exponent) - DECIMALS
    if power >= 0:
        return product * 10**power
    divisor = 10**-power
    return (product + divisor - 1) // divisor


class Growth(Protocol):
    def next_size(self, size: int, step_length: float) -> int:
        """Returns the size after a step that moved x this far. The loop caps it at the number of rows."""


class Fixed:
    """Keeps the size, as Pegasos does."""

    def next_size(self, size: int, step_length: float) -> int:
        return size


class Geometric(NamedTuple):
    """Multiplies the size by a factor at each step, as the paper does."""

    factor: float

    def next_size(self, size: int, step_length: float) -> int:
        return ceiling_product(size, self.factor)


class Linear(NamedTuple):
    """Adds the same number of rows at each step."""

    increment: int

    def next_size(self, size: int, step_length: float) -> int:
        return size + self.increment


class Adaptive(NamedTuple):
    """Multiplies the size by a factor only after a step that is shorter than a proxy of the sampling error.

    The proxy is the share of the rows that the sample lacks, or 1 / size where there is no last row.
    """

    factor: float
    total: int | None

    def next_size(self, size: int, step_length: float) -> int:
        error = 1 / size if self.total is None else (self.total - size) / self.total
        if step_length < error:
            return ceiling_product(size, self.factor)
        return size

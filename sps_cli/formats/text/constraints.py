"""Linear constraints as people write them: `age - 2*tenure <= 0`, or `0 <= w1 <= w2`."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from sps_cli.formats.sources.source import Source
from sps_cli.system.errors import InputError, quoted
from sps_cli.values import LinearText

LARGEST = 1e100
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_BY_INDEX = re.compile(r"[wxf](\d{1,20}|\[\d{1,20}\])", re.ASCII)
_QUOTED = re.compile(r"""(["'`])((?:(?!\1).|\1\1)*)\1""")
_OPERATOR = re.compile("<=|>=|==|[-+*=<>≤≥−]")
_END_OF_NAME = re.compile(r"[-+*=<>≤≥−#\s]|$")
_SPELLINGS = {"==": "=", "≤": "<=", "≥": ">=", "−": "-"}
_RELATIONS = ("<=", ">=", "=")

Feature = int | str  # an index or a name


class Constraint(NamedTuple):
    """sum(factor * weight) <= limit, or equal to it."""

    line: int
    factors: dict[int, float]  # by column
    limit: float
    equal: bool


class _Weight(NamedTuple):
    column: int | None  # None for one that is 0, as these rows lack its category


Token = str | float | _Weight  # an operator, a number or a weight


def read_linear(path: str, encoding: str | None = None) -> LinearText:
    with Source(path, encoding) as source:
        text = b"".join(iter(source.read, b"")).decode("utf-8", "surrogateescape")
    return LinearText(source.name, tuple(re.split(r"\r\n?|\n", text)))


def parse_constraints(text: LinearText, columns: Mapping[Feature, int | None]) -> list[Constraint]:
    """`columns` has every name and index that a line may use."""
    longest = max((len(name) for name in columns if isinstance(name, str)), default=0)
    constraints: list[Constraint] = []
    for number, line in enumerate(text.lines, 1):
        try:
            constraints += _of_line(number, list(_tokens(line, columns, longest)))
        except ValueError as error:
            raise InputError(f"{text.source}:{number}: {error}") from None
    if not constraints:
        raise InputError(f"{text.source}: there are no constraints")
    return constraints


def _tokens(line: str, columns: Mapping[Feature, int | None], longest: int) -> Iterator[Token]:
    """A name may hold blanks and operators, as `sex=female` does. The longest known one is taken."""
    at = 0
    while (at := len(line) - len(line[at:].lstrip())) < len(line) and line[at] != "#":
        ends = [found.start() for found in _END_OF_NAME.finditer(line[: at + longest + 1], at + 1)]
        end = max((end for end in ends if end - at <= longest and line[at:end] in columns), default=at)
        if found := _QUOTED.match(line, at):
            yield _weight(found[2].replace(2 * found[1], found[1]), found[2], columns)
        elif (found := _NUMBER.match(line, at)) and found.end() >= end:
            if found.end() == end:
                raise ValueError(
                    f"{found[0]} is a number and a feature; put the feature in quotes, or write {found[0]}e0"
                )
            yield float(found[0])
        elif end > at:
            yield _Weight(columns[line[at:end]])
            at = end
            continue
        elif found := _OPERATOR.match(line, at):
            if found[0] in "<>":
                raise ValueError(f"a strict inequality has no optimum; write {found[0]}=")
            yield _SPELLINGS.get(found[0], found[0])
        else:
            word = line[at : next(_END_OF_NAME.finditer(line, at + 1)).start()]
            yield _weight(int(word[1:].strip("[]")) if _BY_INDEX.fullmatch(word) else word, word, columns)
            at += len(word)
            continue
        at = found.end()


def _weight(feature: Feature, written: str, columns: Mapping[Feature, int | None]) -> _Weight:
    if feature in columns:
        return _Weight(columns[feature])
    from difflib import get_close_matches

    names = [name for name in columns if isinstance(name, str)]
    close = [name for name in names if name.startswith(f"{written}=")] or get_close_matches(written, names, 1)
    hint = "" if names or isinstance(feature, int) else "; write the weight of index 3 as w3"
    raise ValueError(
        f"the data has no feature {quoted(written)}{f'; is it {quoted(close[0])}?' if close else hint}"
    )


def _of_line(number: int, tokens: list[Token]) -> list[Constraint]:
    if not tokens:
        return []
    places = [k for k, token in enumerate(tokens) if token in _RELATIONS]
    if not places:
        raise ValueError("expected <=, >= or = between two sums, as in: age - 2*tenure <= 0")
    sides = [tokens[start + 1 : end] for start, end in pairwise([-1, *places, len(tokens)])]
    constraints = []
    for place, (left, right) in zip(places, pairwise(sides), strict=True):
        if not any(isinstance(token, _Weight) for token in left + right):
            raise ValueError("a bare number is a constant, so this names no feature; write index 3 as w3")
        factors, limit, sign = defaultdict[int, float](float), 0.0, -1 if tokens[place] == ">=" else 1
        for side, side_sign in ((left, sign), (right, -sign)):
            for factor, weight in _terms(side):
                if weight is None:
                    limit -= side_sign * factor
                elif weight.column is not None:
                    factors[weight.column] += side_sign * factor
        if not all(size == 0 or 1 / LARGEST <= abs(size) <= LARGEST for size in (limit, *factors.values())):
            raise ValueError("its numbers must be 0, or between 1e-100 and 1e100 in size")
        factors_used = {column: factor for column, factor in factors.items() if factor}
        constraints.append(Constraint(number, factors_used, limit, tokens[place] == "="))
    return constraints


def _terms(tokens: list[Token]) -> Iterator[tuple[float, _Weight | None]]:
    """Each as its signed factor, and its weight unless it is a constant."""
    numbers, weights, expects_value = [1.0], list[_Weight](), True
    for token in [*tokens, "+"]:
        if isinstance(token, str):
            if not expects_value and token != "*":
                if len(weights) > 1:
                    raise ValueError("a product of two weights is not linear")
                yield math.prod(numbers), weights[0] if weights else None
                numbers, weights = [1.0], []
            elif expects_value and token == "*":
                raise ValueError("expected a number or a feature before *")
            numbers[0], expects_value = -numbers[0] if token == "-" else numbers[0], True
        elif not expects_value:
            raise ValueError("expected +, - or * between two values")
        elif isinstance(token, _Weight):
            weights, expects_value = [*weights, token], False
        else:
            numbers, expects_value = [*numbers, token], False
    if not tokens or isinstance(tokens[-1], str):
        raise ValueError("expected a number or a feature on each side of an operator")

"""Linear constraints as people write them: `age - 2*tenure <= 0`, or `0 <= w1 <= w2`."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from sps_cli.formats.sources.source import Source
from sps_cli.system.errors import InputError, quoted
from sps_cli.values import LinearText

LARGEST = 1e100  # of a constraint's numbers, and its inverse is the least; their products stay finite
# The matrix of the constraints on several weights is dense, and their Gram matrix is factorised.
MOST_CONSTRAINTS = 2000
MOST_ENTRIES = 20_000_000
_NUMBER = re.compile(r"(\d++\.?\d*+|\.\d++)([eE][-+]?\d++)?", re.ASCII)
_BY_INDEX = re.compile(r"[wxf](\d{1,20}|\[\d{1,20}\])", re.ASCII)
_QUOTED = re.compile(r"""(["'`])((?:(?!\1).|\1\1)*)\1""")
_OPERATOR = re.compile("<=|>=|==|[-+*=<>≤≥−]")
_END_OF_NAME = re.compile(r"[-+*=<>≤≥−#\s]|$")
_BLANKS = re.compile(r"\s*+")
_SPELLINGS = {"==": "=", "≤": "<=", "≥": ">=", "−": "-"}
_RELATIONS = ("<=", ">=", "=")

Feature = int | str  # an index or a name


class Constraint(NamedTuple):
    """A constraint says that sum(factor * weight) is at most the limit, or equal to it."""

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


class _GeneralCount:
    """Counts the constraints on several weights, and refuses the first that passes a limit."""

    def __init__(self) -> None:
        self._count = 0
        self._columns: set[int] = set()

    def admit(self, constraint: Constraint) -> Constraint:
        if len(constraint.factors) > 1:
            self._count += 1
            self._columns.update(constraint.factors)
            if self._count > MOST_CONSTRAINTS or self._count * len(self._columns) > MOST_ENTRIES:
                raise ValueError(
                    f"{self._count:,} constraints on {len(self._columns):,} weights are past the limit: "
                    f"{MOST_CONSTRAINTS:,} on several weights each, and {MOST_ENTRIES:,} for the two counts' "
                    "product"
                )
        return constraint


def parse_constraints(text: LinearText, columns: Mapping[Feature, int | None]) -> list[Constraint]:
    """Returns the constraints of all lines. `columns` has every name and index that a line may use."""
    longest = max((len(name) for name in columns if isinstance(name, str)), default=0)
    constraints: list[Constraint] = []
    general = _GeneralCount()
    for number, line in enumerate(text.lines, 1):
        try:
            constraints += map(general.admit, _of_line(number, list(_tokens(line, columns, longest))))
        except ValueError as error:
            raise InputError(f"{text.source}:{number}: {error}") from None
    if not constraints:
        raise InputError(f"{text.source}: there are no constraints")
    return constraints


def _tokens(line: str, columns: Mapping[Feature, int | None], longest: int) -> Iterator[Token]:
    at = 0
    while True:
        blanks = _BLANKS.match(line, at)
        at = blanks.end() if blanks else at
        if at == len(line) or line[at] == "#":
            return
        token, at = _token_at(line, at, columns, longest)
        yield token


def _token_at(line: str, at: int, columns: Mapping[Feature, int | None], longest: int) -> tuple[Token, int]:
    """Returns the token that starts here, and its end.

    A name may hold blanks and operators, as `sex=female` does. The longest known one is taken.
    """
    ends = [found.start() for found in _END_OF_NAME.finditer(line, at + 1, at + longest + 1)]
    name_end = max((end for end in ends if end - at <= longest and line[at:end] in columns), default=at)
    if found := _QUOTED.match(line, at):
        quote, written = found.groups()
        return _weight(written.replace(2 * quote, quote), written, columns), found.end()
    if (found := _NUMBER.match(line, at)) and found.end() >= name_end:
        if found.end() == name_end:
            raise ValueError(
                f"{found[0]} is a number and a feature; put the feature in quotes, or write {found[0]}e0"
            )
        return float(found[0]), found.end()
    if name_end > at:
        return _Weight(columns[line[at:name_end]]), name_end
    if found := _OPERATOR.match(line, at):
        if found[0] in "<>":
            raise ValueError(f"a strict inequality has no optimum; write {found[0]}=")
        return _SPELLINGS.get(found[0], found[0]), found.end()
    word = line[at : next(_END_OF_NAME.finditer(line, at + 1)).start()]
    feature = int(word[1:].strip("[]")) if _BY_INDEX.fullmatch(word) else word
    return _weight(feature, word, columns), at + len(word)


def _weight(feature: Feature, written: str, columns: Mapping[Feature, int | None]) -> _Weight:
    if feature in columns:
        return _Weight(columns[feature])
    from difflib import get_close_matches

    names = [name for name in columns if isinstance(name, str)]
    close = [name for name in names if name.startswith(f"{written}=")] or get_close_matches(written, names, 1)
    hint = ""
    if close:
        hint = f"; is it {quoted(close[0])}?"
    elif not names and not isinstance(feature, int):
        hint = "; write the weight of index 3 as w3"
    raise ValueError(f"the data has no feature {quoted(written)}{hint}")


def _of_line(number: int, tokens: list[Token]) -> Iterator[Constraint]:
    if not tokens:
        return
    places = [k for k, token in enumerate(tokens) if token in _RELATIONS]
    if not places:
        raise ValueError("expected <=, >= or = between two sums, as in: age - 2*tenure <= 0")
    sides = [tokens[start + 1 : end] for start, end in pairwise([-1, *places, len(tokens)])]
    for place, (left, right) in zip(places, pairwise(sides), strict=True):
        yield _constraint(number, left, tokens[place], right)


def _constraint(number: int, left: list[Token], relation: Token, right: list[Token]) -> Constraint:
    """Moves the weights to the lesser side and the constants to the other."""
    if not any(isinstance(token, _Weight) for token in left + right):
        raise ValueError("a bare number is a constant, so this names no feature; write index 3 as w3")
    factors: dict[int, float] = defaultdict(float)
    limit = 0.0
    sign = -1 if relation == ">=" else 1
    for side, side_sign in ((left, sign), (right, -sign)):
        for factor, weight in _terms(side):
            if weight is None:
                limit -= side_sign * factor
            elif weight.column is not None:
                factors[weight.column] += side_sign * factor
    if not all(size == 0 or 1 / LARGEST <= abs(size) <= LARGEST for size in (limit, *factors.values())):
        raise ValueError("its numbers must be 0, or between 1e-100 and 1e100 in size")
    factors_used = {column: factor for column, factor in factors.items() if factor}
    return Constraint(number, factors_used, limit, relation == "=")


def _terms(tokens: list[Token]) -> Iterator[tuple[float, _Weight | None]]:
    """Yields each term of a sum as its signed factor, and its weight unless it is a constant."""
    factor = 1.0
    weights: list[_Weight] = []
    expects_value = True
    for token in [*tokens, "+"]:  # the added operator ends the last term
        if isinstance(token, str):
            if not expects_value and token != "*":
                if len(weights) > 1:
                    raise ValueError("a product of two weights is not linear")
                yield factor, weights[0] if weights else None
                factor = 1.0
                weights = []
            elif expects_value and token == "*":
                raise ValueError("expected a number or a feature before *")
            if token == "-":
                factor = -factor
            expects_value = True
            continue
        if not expects_value:
            raise ValueError("expected +, - or * between two values")
        if isinstance(token, _Weight):
            weights.append(token)
        else:
            factor *= token
        expects_value = False
    if not tokens or isinstance(tokens[-1], str):
        raise ValueError("expected a number or a feature on each side of an operator")

from sps_cli.system.arrays import Array, Floats, Integers

LETTER: int
MARK: int
ALONE: int
SEPARATOR: int
CODE_POINTS: int

def split(points: Array, roles: Array) -> tuple[Integers, Integers, Array]: ...

class TermTable:
    count: int
    def number(self, hashes: Array) -> tuple[Array, Integers]: ...
    def find(self, hashes: Array) -> Array: ...

def counted(offsets: Integers, numbers: Array) -> tuple[Integers, Array, Array]: ...
def rows_with(starts: Integers, stops: Integers, terms: Array, count: int) -> Floats: ...
def weighted(
    starts: Integers, stops: Integers, terms: Array, counts: Array, feature_of: Array, idf: Floats
) -> tuple[Integers, Array, Floats]: ...

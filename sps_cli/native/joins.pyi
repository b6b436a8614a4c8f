from sps_cli.system.arrays import Array
from sps_cli.system.team import Team

class Joins:
    reach: float
    messages: int
    numbers_sent: int
    def __init__(self, order: Array, threads: int, team: Team) -> None: ...
    def raise_any_error(self) -> None: ...

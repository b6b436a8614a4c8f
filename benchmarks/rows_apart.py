"""Runs `sps` so that ranks never pool their rows, and messages count as free, as on data far larger."""

from sps_cli.system.parallel import prepare_thread_pools


def main() -> None:
    prepare_thread_pools()  # before NumPy is imported
    from sps_cli.cli.main import main as sps
    from sps_cli.solvers.auto.constants import AutoConstants
    from sps_cli.solvers.auto.overrides import Overrides, overriding

    constants = AutoConstants().with_values({"costs.message": 0})
    with overriding(Overrides(off={"pooling"}, constants=constants)):
        sps()


if __name__ == "__main__":
    main()

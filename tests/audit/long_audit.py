"""The audit on many seeds, for `make audit`. It exits with 1 on a fault, or if too few fits are certified."""

import argparse
import ast
import collections
import functools
import multiprocessing
import sys

from drawn_cases import draw_case
from verdicts import judge

LEAST_CERTIFIED = 0.995
LEAST_CERTIFIED_OF_A_KIND = 0.98


def audit(seed, options):
    case = draw_case(seed)
    try:
        return seed, case.kind, judge(case, **options)
    except Exception as error:
        error.add_note(f"That was seed {seed}.")
        raise


def describe(seed, verdict):
    case = draw_case(seed)
    rows, columns = case.table.X.shape
    options = {
        name: "..." if name in ("weights", "linear") else value for name, value in case.options.items()
    }
    outcome = (
        ", ".join(verdict.faults) or f"{verdict.result['stop_reason']} at a gap of {verdict.result['gap']}"
    )
    return f"seed {seed}: {outcome}; {case.kind}, {rows} x {columns}, {options}"


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="This is the first seed.")
    parser.add_argument("--fits", type=int, default=5000, help="So many seeds are audited.")
    parser.add_argument(
        "--options",
        type=ast.literal_eval,
        default={},
        help="This dict goes to `train`: {'method': 'ls-sps'}.",
    )
    return parser.parse_args()


def main():
    arguments = parse_arguments()
    seeds = range(arguments.first, arguments.first + arguments.fits)
    fits = collections.Counter()
    certified = collections.Counter()
    faults = 0
    witnesses = 0
    with multiprocessing.get_context("spawn").Pool() as pool:
        for seed, kind, verdict in pool.imap(functools.partial(audit, options=arguments.options), seeds):
            fits[kind] += 1
            certified[kind] += verdict.converged
            faults += bool(verdict.faults)
            witnesses += verdict.has_witness
            if verdict.faults or not verdict.converged:
                print(describe(seed, verdict), flush=True)
    for kind, count in fits.items():
        print(f"{kind:>14}: {certified[kind]} of {count} certified ({certified[kind] / count:.1%})")
    share = certified.total() / fits.total()
    print(f"{fits.total()} fits, {witnesses} with a witness: {faults} faults, {share:.2%} certified")
    worst_share = min(certified[kind] / count for kind, count in fits.items())
    sys.exit(bool(faults) or share < LEAST_CERTIFIED or worst_share < LEAST_CERTIFIED_OF_A_KIND)


if __name__ == "__main__":
    main()

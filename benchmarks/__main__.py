"""`python -m benchmarks [NAME ...]` prints a Markdown table."""

import os
import sys

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"  # before NumPy loads


def main() -> None:
    from benchmarks import accounts, integers, peers, scale, solvers, speed, taxes, tracking, waiting

    suite = [peers.optimizers, peers.mandate, peers.equal_weight, peers.sweeps]
    suite += [waiting.whole_command, waiting.searched_limits, waiting.tail_risk]
    suite += [solvers.cost_shapes, solvers.solve_alone, solvers.methods, solvers.interior_point]
    suite += [speed.known_worlds, speed.multi_period, speed.real_prices, speed.auto_time, tracking.against_rules]
    suite += [integers.forty_of_100, integers.hundred_of_431, taxes.tax_lots, accounts.whole_shares]
    suite += [scale.length, scale.width, scale.loading, scale.start_up]
    by_name = {benchmark.__name__: benchmark for benchmark in suite}
    if not set(sys.argv[1:]) <= set(by_name):
        sys.exit(f"The benchmarks are: {', '.join(by_name)}.")
    print("| Measure | Ours | Other | Ratio | Target |\n|---|--:|--:|--:|---|")
    for name in sys.argv[1:] or by_name:
        for figure in by_name[name]():
            print(figure, flush=True)


if __name__ == "__main__":
    main()

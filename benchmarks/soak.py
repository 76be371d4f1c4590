"""Kill the daemon 200 times under load, and check that its estimates equal an uninterrupted run's.

Run from the checkout: python -m benchmarks.soak
"""

import argparse
import tempfile

from tests.support.brokers import BROKERS
from tests.support.soak import soak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--broker", choices=BROKERS, default="mosquitto")
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--assets", type=int, default=30)
    parser.add_argument("--readings", type=int, default=1500, help="for each asset")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    exact_events = args.broker == "mosquitto"  # see docs/durability.md on redelivery out of order
    with tempfile.TemporaryDirectory() as folder, BROKERS[args.broker]() as port:
        repeats = soak(folder, port, args.kills, args.assets, args.readings, args.seed, exact_events)
    print(
        f"{args.kills} kills on {args.broker}: all {args.assets} estimates equal an uninterrupted run's"
        f"{', and so do the events' if exact_events else ''}. {repeats} events were sent again."
    )


if __name__ == "__main__":
    main()

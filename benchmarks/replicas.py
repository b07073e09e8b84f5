"""The peak memory of a master-field run, as its draws and its replicas grow."""

from master import child

LINE = (
    "-m csva run YM1h --representation master --lambda 4 --matrix-size 55 --spectrum A1+ --project"
)
STATE_MB = 6 * 8 * 55**2 / 1e6
"""Of one replica: its link, and the projection's copy, tangent and three earlier lines."""


def main() -> None:
    child(f"{LINE} --samples 4".split())  # Compiling has a peak of its own.
    print(f"A replica's state is {STATE_MB:.2f} MB.", "| replicas | draws | peak, MB |", sep="\n")
    for replicas, draws in ((8, 4), (8, 64), (128, 4)):
        peak = child(f"{LINE} --replicas {replicas} --samples 8+{draws}".split())[2]
        print(f"| {replicas} | {draws} | {peak / 1e6:.0f} |", flush=True)


if __name__ == "__main__":
    main()

"""Memory and memory maps while one process scans ever more systems: `many_systems.py [COUNT]`.

Each is another tiny truncation of a one-plaquette model, and so has programs of its own.
"""

import gc
import itertools
import random
import sys
import time

import psutil

import csva


def main(count: int) -> None:
    process, began = psutil.Process(), time.process_time()
    truncations = list(itertools.product(range(24, 292, 4), (2, 4, 6), ("YM1e", "YM1h")))
    random.Random(1).shuffle(truncations)  # So that the later systems are no larger.
    print("systems      MB    maps  CPU seconds each")
    stride = max(count // 10, 1)
    for done, (observables, generators, theory) in enumerate(truncations[:count], 1):
        csva.build(theory, generators, observables).scan(8)
        if done % stride == 0:
            gc.collect()
            megabytes, maps = (
                process.memory_info().rss / 1e6,
                len(process.memory_maps(grouped=False)),
            )
            each, began = (time.process_time() - began) / stride, time.process_time()
            print(f"{done:7} {megabytes:7.0f} {maps:7} {each:17.2f}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400)

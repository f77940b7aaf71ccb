"""What a second core gives to work that shares nothing: often below 2 on a virtual machine."""

import os
import time
from concurrent.futures import Executor


def count_on(core: int, seconds: float) -> int:
    os.sched_setaffinity(0, {core})
    end = time.perf_counter() + seconds
    count = 0
    while time.perf_counter() < end:
        sum(range(1000))
        count += 1
    return count


class SecondCore:
    """Counts on one core and then on two, in turns. `pool` needs two processes."""

    def __init__(self, pool: Executor) -> None:
        self.pool = pool
        self.cores = sorted(os.sched_getaffinity(0))[:2]
        self.alone = 0
        self.together = 0

    def take_turn(self, seconds: float) -> None:
        self.alone += self.pool.submit(count_on, self.cores[0], seconds).result()
        self.together += sum(self.pool.map(count_on, self.cores, [seconds, seconds]))

    def gain(self) -> float:
        return self.together / self.alone

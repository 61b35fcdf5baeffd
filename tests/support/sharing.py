"""What the processes of one test run have in common."""

import fcntl
import hashlib
import os
import pickle
from pathlib import Path

# Names the run's temporary directory. Every process that the run starts inherits it.
RUN_VARIABLE = "TEST_RUN_DIRECTORY"


def once_per_run(make, *arguments):
    """`make(*arguments)`, called by the first process that asks. The others wait for its result."""
    if RUN_VARIABLE not in os.environ:
        return make(*arguments)
    call = repr((make.__module__, make.__qualname__, arguments))
    name = hashlib.sha256(call.encode()).hexdigest()
    result = Path(os.environ[RUN_VARIABLE], f"{name}.pickle")
    with result.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not result.exists():
            result.write_bytes(pickle.dumps(make(*arguments)))
        return pickle.loads(result.read_bytes())

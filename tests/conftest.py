import gc
import os

from hypothesis import settings

# Two test processes share the cores; idle BLAS threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    # Else every full collection of garbage walks through all the libraries and tests.
    gc.freeze()
    gc.set_threshold(20_000)

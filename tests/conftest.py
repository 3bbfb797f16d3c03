import gc
import os

from hypothesis import HealthCheck, settings

# The test workers already fill the cores; BLAS threads on top only get in their way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# With every library loaded, frequent collections would take several seconds in all.
gc.set_threshold(200_000)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

pytest_plugins = ["commands"]

"""Keeps Snakemake's own process light in a long run."""

from typing import Any

_DEFAULT_LIMIT = (100, 1)


def lift_default_rate_limit(scheduler: Any) -> None:
    """With a limit on jobs a second, Snakemake 9.27 starts an endless timer for each job that ends.

    After a few hundred jobs the timers fill a core. No option lifts the default limit, which the
    study has no use for. A limit that the user chose stays.
    """
    limiter = getattr(scheduler, "job_rate_limiter", None)
    if limiter is not None and (limiter.max_jobs, limiter.timespan) == _DEFAULT_LIMIT:
        scheduler.job_rate_limiter = None

"""Importing this does what each local worker would do before its first job. No thread starts."""

from nsca.collector import collector_paused

with collector_paused():
    import distributed  # noqa: F401
    import numpy as np
    import wfdb  # noqa: F401 - with pandas, whose version Dask asks for
    from prefect.context import hydrated_context

    from nsca.config import Config
    from nsca.tasks.batch import prepare_worker
    from nsca.tasks.keys import Keys
    from nsca_core.methods import DEFAULT_METHOD
    from nsca_core.signals.windows import moving_mean

    moving_mean(np.ones(9), 3)  # the first kernel sets Numba up
    with hydrated_context():  # the first one builds Prefect's models
        pass
    Keys(DEFAULT_METHOD, Config.of(DEFAULT_METHOD), None)  # the digests of the code are cached
    prepare_worker()

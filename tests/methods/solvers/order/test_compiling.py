import numpy as np
from numba.core import caching

from dotears.methods.solvers.order import compiling


def test_a_kernel_runs_where_no_cache_can_be_written(monkeypatch):
    def refuse(locator):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)

    @compiling.kernel
    def first(values):
        return values[0]

    assert first(np.array([3.0])) == 3
    assert first.stats.cache_path is None


def test_the_cache_is_named_after_every_file_with_kernels():
    folder = compiling.Path(compiling.__file__).parent
    with_kernels = {file.stem for file in folder.glob("*.py") if "order.compiling import" in file.read_text()}
    assert with_kernels == set(compiling._FILES) - {"compiling"}

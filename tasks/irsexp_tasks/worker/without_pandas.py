"""PyArrow and MLflow import pandas if they can, which is slow. irsexp gives neither of them anything of pandas."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.abc import MetaPathFinder


class _NoPandas(MetaPathFinder):
    def find_spec(self, fullname: str, path: object, target: object = None) -> None:
        if fullname == "pandas":
            raise ModuleNotFoundError("pandas is hidden", name=fullname)


@contextmanager
def pandas_hidden() -> Iterator[None]:
    sys.meta_path.insert(0, finder := _NoPandas())
    try:
        yield
    finally:
        sys.meta_path.remove(finder)


def start_arrow_without_pandas() -> None:
    """PyArrow looks for pandas at its first array, and later only when it is asked to convert to or from pandas."""
    import pyarrow as pa

    with pandas_hidden():
        pa.array([])

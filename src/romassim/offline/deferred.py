"""A model whose last parts are built when somebody first looks at it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from romassim.model.data import ModelData
from romassim.model.model import Model


class DeferredModel(Model):
    """A fit has no use for PBDW's spaces or the error bound, and most callers never ask it for its model."""

    def __init__(self, for_fit: Model, finish: Callable[[], Model]) -> None:
        self.for_fit = for_fit  # the same without those parts
        self._finish = finish

    @cached_property
    def data(self) -> ModelData:  # type: ignore[override]
        data = self._finish().data
        self._finish = lambda: Model(data)  # which lets go of the validation runs
        return data

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.data,)

"""Users' Python files, loaded from their content and kept apart from every installed module."""

import builtins
import sys
import tempfile
import threading
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from workers.inputs import text
from workers.inputs.settings import File

_PREFIX = "_campaign_model_"
_LOCK = threading.RLock()


def load(main: File, others: Sequence[File] = ()) -> ModuleType:
    """The module in `main`. It finds the others beside its `__file__`, and may import them."""
    with _LOCK:
        return _shelf(main, tuple(others)).module(Path(main.name).stem)


def owns(scope: Mapping[str, Any]) -> bool:
    """Whether these are the globals of a module that was loaded here."""
    return str(scope.get("__name__")).startswith(_PREFIX)


class _Shelf:
    """Only the user's own modules see each other, so one may be called `storage`."""

    def __init__(self, main: File, others: Sequence[File]) -> None:
        self.sources = {Path(f.name).stem: f for f in others if f.name.endswith(".py")}
        self.sources[Path(main.name).stem] = main
        self.folder = Path("/nonexistent")  # A file that is not in the key must not be found.
        if data := [file for file in others if not file.name.endswith(".py")]:
            self._scratch = tempfile.TemporaryDirectory(prefix="campaign-model-")
            self.folder = Path(self._scratch.name)
            for file in data:
                (self.folder / file.name).write_bytes(file.data)

    def module(self, name: str) -> ModuleType:
        private = f"{_PREFIX}{id(self):x}_{name.replace('.', '_')}"
        with _LOCK:
            if private not in sys.modules:
                file = self.sources[name]
                sys.modules[private] = module = ModuleType(private)
                module.__file__ = str(self.folder / file.name)
                vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
                try:
                    code = compile(text.decode(file.data), module.__file__, "exec")
                    exec(code, vars(module))
                except BaseException:
                    del sys.modules[private]
                    raise
            return sys.modules[private]

    def _import(self, name: str, *arguments: Any, **keywords: Any) -> ModuleType:
        # A model in `math.py` that imports `math` means the installed one.
        scope = arguments[0] if arguments and arguments[0] else {}
        if name in self.sources and Path(scope.get("__file__", "")).stem != name:
            return self.module(name)
        return builtins.__import__(name, *arguments, **keywords)


@cache
def _shelf(main: File, others: tuple[File, ...]) -> _Shelf:
    return _Shelf(main, others)

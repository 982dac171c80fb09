"""The compiled loops on disk, in the folder that Numba chooses. A loop that cannot be loaded is compiled again.

Numba's own files will not do. They are listed in an index that two processes can overwrite for each other, they carry
no checksum, and they outlive a change to what a loop calls.
"""

import hashlib
import pickle
import sys
import uuid
import warnings
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class LoopCache(FunctionCache):
    """A loop's machine code, in one file for each signature, processor and compiler.

    A file starts with a checksum of its code and the loop's `fingerprint`, which fails if it is damaged or stale.
    """

    def __init__(self, function: FunctionType, fingerprint: str) -> None:
        super().__init__(function)
        self.loop_name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self.fingerprint = fingerprint.encode()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with suppress(OSError):
            content = self._file(sig, target_context.codegen()).read_bytes()
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == self._checksum(code):
                return self._impl.rebuild(target_context, pickle.loads(code))
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if not self._impl.check_cachable(data):
            return
        code, file = dumps(self._impl.reduce(data)), self._file(sig, data.codegen)
        draft = file.with_name(f"{uuid.uuid4().hex[:16]}.partial")
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(self._checksum(code) + code)
            draft.replace(file)
        except OSError as fault:
            with suppress(OSError):
                draft.unlink()
            _warn_unsaved(file.parent, fault)

    def _file(self, signature: Any, codegen: Any) -> Path:
        compiler = sys.version_info[:2], numba.__version__, llvmlite.__version__
        key = hashlib.sha256(repr((signature, codegen.magic_tuple(), compiler)).encode()).hexdigest()[:16]
        return Path(self.cache_path, f"{self.loop_name}.{key}.loop")

    def _checksum(self, code: bytes) -> bytes:
        return hashlib.sha256(self.fingerprint + code).digest()


def _warn_unsaved(folder: Path, fault: OSError) -> None:
    # Python shows each text once, so it names no file.
    warnings.warn(
        f"Compiled loops cannot be saved in {folder}: {fault.strerror}. Each run will compile them again. Make room "
        "there, or set NUMBA_CACHE_DIR to another folder.",
        RuntimeWarning,
        stacklevel=1,
    )

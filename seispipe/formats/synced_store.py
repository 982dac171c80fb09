"""Zarr's store for a file system, with writes that outlast a power cut. Its own are not synced."""

import asyncio

from zarr.abc.buffer import Buffer
from zarr.storage import LocalStore

from seispipe.formats.disk import appearing_whole


class SyncedStore(LocalStore):
    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(self._write, key, value)

    def set_sync(self, key: str, value: Buffer) -> None:
        self._write(key, value)

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        if not await self.exists(key):
            await self.set(key, value)

    def _write(self, key: str, value: Buffer) -> None:
        with appearing_whole(self.root / key) as file:
            file.write(value.to_bytes())

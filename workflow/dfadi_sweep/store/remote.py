"""A store behind a URL or in a zip file, as Zarr reads it."""

import asyncio
from typing import Any, NoReturn

from zarr.abc.store import Store
from zarr.storage import MemoryStore

from dfadi_sweep.store.location import Remote


class RemoteStore(Store):
    """It fetches whole files, which every file system and every web server can give."""

    supports_writes = supports_deletes = supports_listing = False

    def __init__(self, group: Remote) -> None:
        super().__init__(read_only=True)
        self.group = group

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RemoteStore) and other.group == self.group

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        try:
            content = await asyncio.to_thread((self.group / key).read_bytes)
        except FileNotFoundError:
            return None
        whole = MemoryStore({key: prototype.buffer.from_bytes(content)})
        return await whole.get(key, prototype, byte_range)

    async def get_partial_values(self, prototype: Any, key_ranges: Any) -> list[Any]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread((self.group / key).exists)

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise NotImplementedError(f"{self.group} can be neither written nor listed")

    set = delete = list = list_dir = list_prefix = _refuse

"""Making a site from a backup."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from winze_fleet.formats.backup import Backup, Manifest, read_backup
from winze_fleet.store import snapshot
from winze_fleet.store.database import StoreError
from winze_fleet.workflows.fetch.archive import ARCHIVE_FOLDER
from winze_fleet.workflows.progress import Progress, unwatched
from winze_fleet.workflows.site import DATABASE_FILE, SETTINGS_FILE
from winze_fleet.workflows.upkeep.backup import FOLDERS, counting, need_room, sync_folder
from winze_shared.errors import WinzeError

_DRAFTS = "restore.partial"


def check_backup(path: Path, progress: Progress = unwatched) -> Manifest:
    """Read a whole backup against its checksums, and write nothing."""
    with _of_a_site(path) as backup:
        backup.check(counting(progress, backup.manifest.size_bytes))
        return backup.manifest


def restore(path: Path, folder: Path, progress: Progress = unwatched) -> Manifest:
    """Make a new or empty folder the site that a backup holds. A fault leaves nothing."""
    with _of_a_site(path) as backup, _drafts_in(folder) as drafts:
        manifest = backup.manifest
        need_room(folder, manifest.size_bytes)
        backup.extract(drafts, counting(progress, manifest.size_bytes))
        try:
            snapshot.check(drafts / DATABASE_FILE)
        except StoreError as error:
            cause = str(error).replace(str(drafts / DATABASE_FILE), f"The database in {path}")
            raise WinzeError(cause.replace("restore it from a", "use another")) from None
        _refuse_unless_empty(folder, _DRAFTS)
        # A folder is a site once it has settings, so they come last.
        for part in sorted(drafts.iterdir(), key=lambda part: part.name == SETTINGS_FILE):
            part.rename(folder / part.name)
    owner = folder.stat()
    for entry in reversed(manifest.entries):
        if entry.sha256 is None:
            sync_folder(folder / entry.name)
        if os.geteuid() == 0:
            os.chown(folder / entry.name, owner.st_uid, owner.st_gid)
        # A backup may have been taken of a read-only copy.
        (folder / entry.name).chmod(entry.mode | (0o600 if entry.name == DATABASE_FILE else 0))
    sync_folder(folder)
    return manifest


@contextmanager
def _of_a_site(path: Path) -> Iterator[Backup]:
    with read_backup(path) as backup:
        entries = backup.manifest.entries
        for name in (DATABASE_FILE, SETTINGS_FILE):
            if not any(entry.name == name and entry.sha256 for entry in entries):
                raise WinzeError(f"{path} holds no {name}; use another backup.")
        known = DATABASE_FILE, SETTINGS_FILE, *FOLDERS, ARCHIVE_FOLDER
        for entry in entries:
            if entry.name.partition("/")[0] not in known:
                raise WinzeError(
                    f"{path} holds {entry.name[:200]!r}, which is no part of a site; upgrade "
                    "Winze, or use another backup."
                )
        yield backup


def _refuse_unless_empty(folder: Path, *allowed: str) -> None:
    if held := {one.name for one in folder.iterdir()} - {"lost+found", *allowed}:
        what = "is a site already" if SETTINGS_FILE in held else f"holds {min(held)}"
        raise WinzeError(f"{folder.resolve()} {what}; restore into a new or empty folder.")


@contextmanager
def _drafts_in(folder: Path) -> Iterator[Path]:
    """Claim a folder. The drafts lie within it, for it may be a disk of its own."""
    made = [one for one in (folder, *folder.parents) if not one.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    _refuse_unless_empty(folder)
    (drafts := folder / _DRAFTS).mkdir(0o700)
    try:
        yield drafts
    finally:
        shutil.rmtree(drafts)
        with suppress(OSError):  # Not empty, once it is a site.
            for one in made:
                one.rmdir()

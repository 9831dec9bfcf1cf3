"""Finding the one table in a zip file, among its documentation and the companions of a shapefile."""

import re
import zipfile
from collections.abc import Collection
from pathlib import Path, PurePosixPath

from spatialcausal.errors import InputError, listing, warn

_DOCUMENTATION = re.compile(
    r"read.?me|meta.?data|dictionary|code.?book|licen[cs]e|citation|documentation|manifest"
    r"|(?<![a-z])(notes|layout|variables|labels|columns|fields|schema|dict|descriptions?|definitions)(?![a-z])",
    re.IGNORECASE,
)


def unpack_table(path: Path, folder: Path, suffixes: Collection[str]) -> Path:
    """Unpack the zip's table into the folder, and give its path there. Tables have names that end in `suffixes`."""
    with zipfile.ZipFile(path) as archive:
        members = {PurePosixPath(name): name for name in archive.namelist() if _is_content(name)}
        chosen = _choose(path, _tables(members, suffixes))
        for member, name in members.items():
            is_companion = (member.parent, member.stem) == (chosen.parent, chosen.stem)
            if is_companion or chosen in member.parents:
                archive.extract(name, folder)
    return folder.joinpath(*(part for part in chosen.parts if part not in ("/", "..")))  # as `extract` places it


def _is_content(name: str) -> bool:
    is_hidden = name.startswith("__MACOSX") or PurePosixPath(name).name.startswith(".")
    return not is_hidden and not name.endswith("/")


def _tables(members: Collection[PurePosixPath], suffixes: Collection[str]) -> list[PurePosixPath]:
    if len(members) == 1:
        return list(members)
    shapefiles = {member.with_suffix("") for member in members if member.suffix.lower() == ".shp"}
    tables = set()
    for member in members:
        suffix = member.suffix.lower()
        if suffix == ".gdbtable":
            tables.add(member.parent)
        elif suffix in suffixes and not (suffix == ".dbf" and member.with_suffix("") in shapefiles):
            tables.add(member)
    return sorted(tables)


def _choose(path: Path, tables: list[PurePosixPath]) -> PurePosixPath:
    if not tables:
        raise InputError(f"{path} holds no table of a known format. Unzip it and pass the table.")
    shapefiles = [table for table in tables if table.suffix.lower() == ".shp"]
    if len(shapefiles) > 1:
        raise InputError(f"{path} holds several shapefiles ({listing(shapefiles)}). Unzip it and pass one.")

    data = [table for table in tables if table in shapefiles or not _DOCUMENTATION.search(table.stem)] or tables
    if len(data) == 1:
        return data[0]
    if shapefiles:
        warn(f"{path.name} holds several tables ({listing(data)}); the shapefile was read.")
        return shapefiles[0]
    raise InputError(f"{path} holds several tables ({listing(data)}). Unzip it and pass one.")

"""A folder belongs to one size of run, so that coarse results never mix with full ones."""

import dataclasses
import json
from pathlib import Path

from eqgen import EqgenError
from eqgen.reproduction.plan import Size


def claim_folder(folder: Path, size: Size) -> None:
    record = folder / "size.json"
    wanted = json.dumps(dataclasses.asdict(size), indent=2) + "\n"
    if folder.exists() and not folder.is_dir():
        raise EqgenError(f"{str(folder)!r} is a file. Give --out a folder.")
    if not record.exists():
        folder.mkdir(parents=True, exist_ok=True)
        record.write_text(wanted)
    elif record.read_text() != wanted:
        raise EqgenError(
            f"{str(folder)!r} holds a run of another size than this {size.name} one, as its "
            f"{record.name} shows. Choose another folder, or resume with the same options."
        )

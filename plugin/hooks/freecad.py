"""Installing the post-processor for FreeCAD."""

import re
import sys
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from precontour.core.errors import InputError
from precontour.gcode_io.atomic import drafting

# The first line of every post that any release has written.
_MARK = b"# Written by `precontour hook freecad`."
_SUFFIX = "_post.py"


def post_name(text: str) -> str:
    """The name as FreeCAD lists it, and imports it."""
    name = re.sub(r"_post(\.py)?$", "", text)
    if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
        remedy = "Use letters, digits and _, as in linuxcnc or mach3_mach4"
        raise InputError(f"{text!r} is not the name of a post-processor", remedy)
    return name


def install(folders: Sequence[Path], name: str, stock: str, options: Sequence[str]) -> list[Path]:
    """Write a post that sends the output of `stock` through `hook pipe` with these options."""
    if name.casefold() == stock.casefold():
        raise InputError(f"the post {name} would wrap itself", "Choose another --name")
    posts = [folder / f"{name}{_SUFFIX}" for folder in folders]
    source = _source(stock, options)
    with drafting(posts[0]) as drafts:
        for post in posts:
            draft = drafts.add(post)
            if post.exists() and not post.read_bytes().startswith(_MARK):
                cause = "this file exists, and precontour did not write it"
                raise InputError(cause, "Choose another --name, or move the file away", post)
            draft.write_bytes(source)
    return posts


def _source(stock: str, options: Sequence[str]) -> bytes:
    # The interpreter is the one executable that every kind of install has. With -P, it imports
    # nothing from the folder that FreeCAD happens to be in.
    command = [sys.executable, "-P", "-m", "precontour", "hook", "pipe", *options]
    template = files("precontour.hooks").joinpath("freecad_template.py").read_text("ascii")
    body = template.replace('STOCK = ""', f"STOCK = {stock!a}", 1)
    body = body.replace("COMMAND: list[str] = []", f"COMMAND = {command!a}", 1)
    return _MARK + b" Running that again replaces this file.\n" + body.encode("ascii")

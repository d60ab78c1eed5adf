"""The XML of an XDMF file: its includes and references, and the arrays that its `DataItem`s stand for."""

import math
import re
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from sensorplace.errors import ReadError
from sensorplace.io.meshes.guards import beside, blaming, check_claim, check_nesting, parse_xml, unreadable
from sensorplace.io.meshes.hdf import open_hdf, written

_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u", "short": "i", "ushort": "u"}


def stated(element: Element, *names: str, default: str = "") -> str:
    """The first of these attributes that is set, in lower case. XDMF has two names for most."""
    return next((element.attrib[name] for name in names if element.get(name)), default).strip().lower()


class Document:
    """An XDMF file, and those that it includes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._homes: dict[Element, Path] = {}
        self._tree = cache(self._parse)
        self._pointed = cache(self._point)
        self.root = self._tree(path)[0]

    def children(self, parent: Element, tag: str, depth: int = 0) -> list[Element]:
        """The children with this tag, with includes and references followed."""
        return [found for child in parent for found in self._follow(child, depth) if found.tag == tag]

    def files(self) -> tuple[Path, ...]:
        """Every file behind the items seen so far. A missing one is an error."""
        named = {(home, self._file_of(item)) for item, home in self._homes.items() if item.tag == "DataItem"}
        heavy = sorted(beside(home, name) for home, name in named if name)
        return tuple(dict.fromkeys([*self._homes.values(), *heavy]))

    def address(self, element: Element) -> tuple[object, ...]:
        """Something that is equal for two elements only if they stand for the same numbers."""
        items = tuple(map(self.address, self.children(element, "DataItem")))
        return self._homes[element], tuple(element.attrib.items()), element.text, items

    def array(self, item: Element, window: Any = ..., depth: int = 0) -> np.ndarray:
        """The numbers of a `DataItem`, or a window on them."""
        check_nesting(self.path, depth)
        kind = stated(item, "ItemType", "Type", default="uniform")
        form = stated(item, "Format", default="xml")
        parts = self.children(item, "DataItem")
        text = (item.text or "").strip()
        if kind == "hyperslab":
            start, stride, count = self.array(parts[0], depth=depth + 1).astype(np.int64).reshape(3, -1)
            return self.array(parts[1], _window(start, stride, count), depth + 1)[window]
        if kind == "function" and (join := re.fullmatch(r"join\(([$\d\s,;]+)\)", stated(item, "Function"))):
            arrays = [self.array(parts[int(n)], depth=depth + 1).ravel() for n in re.findall(r"\d+", join[1])]
            return (np.concatenate(arrays) if ";" in join[1] else np.column_stack(arrays))[window]
        if parts:
            raise ReadError(f"{self.path} has a DataItem of the type {kind!r}, which cannot be read. Save it as VTK.")
        if form.startswith("h"):
            return self._heavy(item, text, window)
        shape = [int(side) for side in item.get("Dimensions", "").split()] or [-1]
        number = stated(item, "NumberType", "DataType", default="float")
        size = {"char": 1, "short": 2}.get(number.removeprefix("u")) or int(item.get("Precision", 4))
        dtype = np.dtype(f"{_KINDS[number]}{size}")
        if form == "xml":
            wide = np.float64 if dtype.kind == "f" else np.int64
            values = np.array(text.split(), np.float64).astype(wide)
            # Whatever needs the numbers checks their count, and writers state wrong ones.
            return (values.reshape(shape) if values.size == math.prod(shape) else values)[window]
        path = beside(self._homes[item], text)
        seek = int(item.get("Seek", 0))
        check_claim(path, math.prod(shape), (path.stat().st_size - seek) // size, "values")
        order: Any = {"big": ">", "little": "<"}.get(stated(item, "Endian"), "=")
        return np.fromfile(path, dtype.newbyteorder(order), math.prod(shape), offset=seek).reshape(shape)[window]

    def _heavy(self, item: Element, text: str, window: Any) -> np.ndarray:
        """An HDF5 dataset. Its own shape counts, since writers state wrong ones."""
        location, _, slab = text.partition("|")
        path = beside(self._homes[item], self._file_of(item))
        with blaming(path), open_hdf(path) as file:
            dataset = written(file[location.rpartition(":")[2].strip()])
            if not slab:
                return dataset[window]
            start, stride, count = ([int(word) for word in part.split()] for part in slab.split(":")[:3])
            # OpenGeoSys writes a mesh that never changes only once, and goes on counting steps.
            start[0] = 0 if len(dataset) == 1 else start[0]
            return dataset[_window(start, stride, count)][window]

    def _file_of(self, item: Element) -> str:
        form = stated(item, "Format", default="xml")
        text = (item.text or "").strip()
        if len(item) or item.get("Reference"):
            return ""
        if form.startswith("h"):
            return text.partition("|")[0].rpartition(":")[0]
        return text if form == "binary" else ""

    def _parse(self, path: Path) -> Element:
        """A node above the file's root, from which absolute paths start."""
        top = Element("top")
        top.append(parse_xml(path))
        self._homes |= dict.fromkeys(top.iter(), path)
        return top

    def _follow(self, element: Element, depth: int) -> list[Element]:
        check_nesting(self.path, depth)
        home = self._homes[element]
        reference = element.get("Reference")
        if element.tag.endswith("}include"):
            home = beside(home, element.attrib["href"]) if element.get("href") else home
            pointer = element.get("xpointer", "element(/1)")
        elif reference:
            pointer = (element.text or "").strip() if reference.upper() == "XML" else reference
        else:
            return [element]
        return [found for target in self._pointed(home, pointer) for found in self._follow(target, depth + 1)]

    def _point(self, home: Path, pointer: str) -> list[Element]:
        """The elements that an XPointer or an XPath selects."""
        top = self._tree(home)
        if numbered := re.fullmatch(r"element\(([/\d]+)\)", pointer):
            for number in numbered[1].strip("/").split("/"):
                top = top[int(number) - 1]
            return [top]
        query = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer.strip())
        tags = re.findall(r"self::(\w+)", query)
        try:
            found = top.findall("." + re.sub(r"\[\s*self::[^]]*]", "", query))
        except SyntaxError:
            found = []
        found = [element for element in found if not tags or element.tag in tags]
        if not found:
            raise unreadable(home, f"nothing is found where it refers to, {pointer}")
        return found


def _window(start: Any, stride: Any, count: Any) -> tuple[slice, ...]:
    return tuple(slice(a, a + (n - 1) * step + 1, step) for a, step, n in zip(start, stride, count, strict=True))

"""The names in a study's tables: how they are spelt, which parameters they mean, and which cannot be used."""

import re
from collections.abc import Collection, Iterator, Mapping

from ....core.errors import InputError
from ....models import Model, Vector
from ....models.vectors import Support, entries_of

# The first two dimensions of every array of draws.
_RESERVED = ("chain", "draw")


def as_name(text: str) -> str:
    """A name as tables spell it, whatever its case and separators: `Women 25-34` is `women_25_34`."""
    text = re.sub(r"\s*([\[\],])\s*", r"\1", text) if "[" in text else text
    return re.sub(r"[\s\-\u2013]+", "_", text.strip().lower())


class Names:
    """`supports` has an item for each scalar and for each entry of `vectors`, in the order of a draw's row."""

    def __init__(self, model: Model) -> None:
        declared = model.parameters
        self.vectors = {name: each for name, each in declared.items() if isinstance(each, Vector)}
        if faults := list(dict.fromkeys(_vector_faults(self.vectors, declared))):
            raise InputError(*faults)
        self.supports = entries_of(declared)
        self.vector_of = {entry: name for name, vector in self.vectors.items() for entry in vector.entries(name)}
        self._spelt = {as_name(name): name for name in (*self.supports, *self.vectors)}

    def add(self, name: str, support: Support) -> None:
        """A parameter that a target or a prior names, and the model does not."""
        self.supports[name], self._spelt[as_name(name)] = support, name

    def find(self, text: str) -> str | None:
        """The scalar, vector or entry that is meant."""
        return text if text in self.supports or text in self.vectors else self._spelt.get(as_name(text))

    def entries(self, name: str) -> list[str]:
        return self.vectors[name].entries(name) if name in self.vectors else [name]

    def labels(self, entry: str) -> dict[str, str]:
        """An entry's label in each dimension. A scalar has none."""
        if (name := self.vector_of.get(entry)) is None:
            return {}
        return dict(zip(self.vectors[name].dims, entry[len(name) + 1 : -1].split(","), strict=True))

    def beside(self, entry: str, name: str) -> str:
        """What `name` means in the row of `entry`: itself, or if it is a vector, its entry with the same labels."""
        if name not in self.vectors:
            return name
        labels, dims = self.labels(entry), self.vectors[name].dims
        if not dims.keys() <= labels.keys():
            raise InputError(
                f"'{name}' has an entry for each {' and '.join(dims)}, and {self.vector_of.get(entry, entry)} does "
                f"not. Name one entry, such as {self.entries(name)[0]}."
            )
        return f"{name}[{','.join(labels[dim] for dim in dims)}]"

    def previous(self) -> dict[str, str]:
        """For each entry, the one before it along its vector's last dimension, or a blank."""
        before = {}
        for name, vector in self.vectors.items():
            entries = vector.entries(name)
            before |= {entry: entries[at - 1] if at % vector.shape[-1] else "" for at, entry in enumerate(entries)}
        return before

    def unstorable(self, free: Collection[str]) -> Iterator[str]:
        """A fault for each free parameter whose name a run's file of draws cannot hold."""
        dims = {dim for vector in self.vectors.values() for dim in vector.dims}
        for name in dict.fromkeys(self.vector_of.get(name, name) for name in free):
            if name in _RESERVED or name in dims:
                yield f"the parameter '{name}' has the name of a dimension of a run's draws. Rename it."
            elif "/" in name or name in ("", "."):
                yield f"the parameter '{name}' has a name that netCDF cannot store, as it reads as a path. Rename it."


def _vector_faults(vectors: Mapping[str, Vector], declared: Collection[str]) -> Iterator[str]:
    seen = {}
    for name, vector in vectors.items():
        if not name.isidentifier():
            yield f"the vector '{name}' needs a name of letters, digits and underscores. Rename it."
        if not vector.dims or not all(vector.shape):
            yield f"the vector '{name}' has no labels. Give some, as in Vector(POSITIVE, district=['north', 'south'])."
        elif len({as_name(entry) for entry in vector.entries(name)}) < len(vector.entries(name)):
            yield f"the vector '{name}' repeats a label. Labels must differ by more than letter case and spacing."
        for dim, labels in vector.dims.items():
            if dim in _RESERVED or dim in declared or not dim.isidentifier():
                yield f"the vector '{name}' cannot have a dimension called '{dim}'. Rename the dimension."
            if seen.setdefault(dim, labels) != labels:
                yield f"the vector '{name}' has other labels for '{dim}' than an earlier vector. Rename the dimension."
            if odd := [label for label in labels if not re.fullmatch(r"[^\[\],]+", str(label))]:
                yield f"the vector '{name}' has the label '{odd[0]}', but a label is text with no comma or [ ]."
            if len({isinstance(label, str) for label in labels}) > 1:
                yield f"the vector '{name}' has both text and numbers as labels for '{dim}'. Use one kind."

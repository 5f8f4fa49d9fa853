"""A Griffe extension that lists a docstring's parameters as they were written.

Griffe gives every name on a line such as ``diff, seed`` the first one's type and default, and takes
the first of several choices for the default. The signature above each list has the true defaults.
"""

from itertools import groupby

import griffe


def _as_written(
    linked: griffe.DocstringSectionParameters, bare: griffe.DocstringSectionParameters
) -> list[griffe.DocstringParameter]:
    """Join the names that share a description, and keep only the types in the text."""
    entries = []
    pairs = zip(linked.value, bare.value, strict=True)
    for description, group in groupby(pairs, key=lambda pair: pair[0].description):
        members, written = zip(*group, strict=True)
        names = ", ".join(member.name for member in members)
        annotation = members[0].annotation if written[0].annotation else None
        entries.append(
            griffe.DocstringParameter(names, annotation=annotation, description=description)
        )
    return entries


class ParametersAsWritten(griffe.Extension):
    """Replaces each parsed "Parameters" section."""

    def on_object(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring is None:
            return
        # Without its object, a docstring has no signature to borrow from.
        alone = griffe.Docstring(obj.docstring.value).parse("numpy", warnings=False)
        for linked, bare in zip(obj.docstring.parsed, alone, strict=True):
            if isinstance(linked, griffe.DocstringSectionParameters):
                linked.value = _as_written(linked, bare)

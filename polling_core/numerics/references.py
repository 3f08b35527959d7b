"""A Numba type for a pointer to a named tuple, whose members are read as `pointer.name`.

Numba passes a tuple by value, at seven words for each array in it. With a simulation's thirty
members, packing and unpacking them would be half of all the code that has to be compiled.
"""

import hashlib
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class Reference(types.Type):
    def __init__(self, members: Any) -> None:
        self.members = members
        # A short name keeps short the symbol of every function that takes one.
        super().__init__(f"Reference{hashlib.sha256(str(members).encode()).hexdigest()[:16]}")

    @property
    def key(self) -> Any:
        return self.members


@register_model(Reference)
class _AsPointer(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        pointer = manager.lookup(reference.members).get_value_type().as_pointer()
        super().__init__(manager, reference, pointer)


@infer_getattr
class _TypesOfMembers(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        members = reference.members
        return members[members.fields.index(name)] if name in members.fields else None


@lower_getattr_generic(Reference)
def _load_member(context: Any, builder: Any, reference: Reference, pointer: Any, name: str) -> Any:
    index = reference.members.fields.index(name)
    member = builder.load(cgutils.gep_inbounds(builder, pointer, 0, index))
    return impl_ret_borrowed(context, builder, reference.members[index], member)


@intrinsic
def by_reference(_: Any, members: Any) -> Any:
    """The pointer is to a copy on the caller's stack, and must not outlive that call."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return Reference(members)(members), generate

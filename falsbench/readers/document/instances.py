"""The key `instances`: named variants of a model's inputs, such as the two of ARCH-COMP."""

from collections.abc import Collection, Mapping

from falsbench.errors import InputError
from falsbench.readers.document.requirements import fields_of_requirement
from falsbench.readers.entry import Entry


def instance_names(top: Mapping[str, Entry], inputs: Collection[str] | None = None) -> tuple[str, ...]:
    """Each may name only these `inputs`, whether it is chosen or not."""
    instances = _instances(top)
    for fields in instances.values():
        if "inputs" in fields:
            fields["inputs"].mapping(inputs, "input")
    return tuple(instances)


def input_changes(top: Mapping[str, Entry], requirement: str | None, instance: str | None) -> list[Entry]:
    """Those of the instance, of the requirement, and of the requirement in that instance. The later win."""
    own = {name: fields_of_requirement(each) for name, each in _requirements(top).items()}
    chosen = next(iter(own)) if requirement is None and len(own) == 1 else requirement
    general = _instances(top)
    special = {name: _instances(fields, general) for name, fields in own.items()}
    layers = (
        general.get(instance or "", {}),
        own.get(chosen or "", {}),
        special.get(chosen or "", {}).get(instance or "", {}),
    )
    return [layer["inputs"] for layer in layers if "inputs" in layer]


def has_own_inputs(top: Mapping[str, Entry]) -> bool:
    """Whether any requirement comes with changes to inputs."""
    own = map(fields_of_requirement, _requirements(top).values())
    return any("inputs" in fields or "instances" in fields for fields in own)


def require_instance(model: str, instance: str, known: Collection[str]) -> None:
    if instance not in known:
        others = f"only {', '.join(known):.200}" if known else "no instances at all"
        raise InputError(f"model.instance: {model} has no instance {instance:.80}; it has {others}")


def _requirements(top: Mapping[str, Entry]) -> dict[str, Entry]:
    return top["requirements"].mapping() if "requirements" in top else {}


def _instances(
    holder: Mapping[str, Entry], known: Collection[str] | None = None
) -> dict[str, dict[str, Entry]]:
    """The fields of each. One without a value changes nothing."""
    listed = holder["instances"].mapping(known, "instance") if "instances" in holder else {}
    return {name: {} if each.value is None else each.fields([], ["inputs"]) for name, each in listed.items()}

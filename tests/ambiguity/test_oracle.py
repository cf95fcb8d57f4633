import ast

import dro_newsvendor as dn
from dro_newsvendor.ambiguity.mixed import MixedSet
from dro_newsvendor.ambiguity.registry import FAMILIES


def test_no_other_folder_uses_an_underscored_member_of_a_set(project_root):
    sets = [family.fit([1, 2, 4]) for family in FAMILIES.values() if not family.slow]
    sets += [dn.MeanVariance.fit([1, 2, 4], confidence=0.9), MixedSet([])]
    members = {name for demand in sets for name in dir(demand) if name[0] == "_" != name[1]}
    offenders = []
    for path in (project_root / "dro_newsvendor").rglob("*.py"):
        if path.relative_to(project_root).parts[1] == "ambiguity":
            continue
        text = path.read_text(encoding="utf-8")
        if not any(f".{name}" in text for name in members):
            continue
        nodes = list(ast.walk(ast.parse(text)))
        # A module may use the same name for a member of its own.
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        uses = [node for node in nodes if isinstance(node, ast.Attribute)]
        own |= {node.attr for node in uses if getattr(node.value, "id", "") == "self"}
        uses = [node for node in uses if getattr(node.value, "id", "") != "bound"]  # a MomentBound is no set
        offenders += [f"{path.name}: {ast.unparse(node)}" for node in uses if node.attr in members - own]
    assert offenders == []

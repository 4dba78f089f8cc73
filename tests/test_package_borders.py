import ast
from importlib import import_module
from pathlib import Path

REPOSITORY = Path(__file__).parents[1]


def test_the_exporter_uses_only_each_packages_public_names():
    private = []
    for path in (REPOSITORY / "exporter").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            module = node.module if isinstance(node, ast.ImportFrom) else ""
            if module.startswith("feedercast.") and module.split(".")[1] not in ("errors", "messages"):
                public = vars(import_module(module)).get("__all__", ())
                private += [f"{path.name}: {module}.{each.name}" for each in node.names if each.name not in public]
    assert not private

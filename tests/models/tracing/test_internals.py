"""Other libraries' private names are still there, and one module alone uses them."""

import ast
import ctypes
import dataclasses
import re
from pathlib import Path

import numba
import pytest
from scipy import special

from prepcal.models.tracing import internals
from prepcal.models.tracing.internals import Internal

ROOT = Path(__file__).parents[3]
FOLDERS = ("calibrate", "core", "diagnostics", "models", "priors")
# Modules that are no part of a library's documented interface, and any name that starts with one underscore.
PRIVATE_PATH = re.compile(r"^(numba\.(core|np|cpython)|pytensor\.link|nutpie\.\w+\.|nutpie\.compile_pymc)|\._[^_]")
# Attributes of libraries' objects, which no import gives away.
PRIVATE_ATTRIBUTES = {
    "_cache_file",
    "_cache_path",
    "_index_name",
    "_config_var_dict",
    "__pyx_capi__",
    "get_arrow_trace",
    "get_value_type",
    "make_array",
    "make_tuple",
}


@pytest.mark.parametrize("name", Internal, ids=lambda name: name.value)
def test_the_library_still_has_the_name(name):
    assert name.load() is not None


def test_a_name_that_has_gone_is_named_with_its_library(monkeypatch):
    monkeypatch.delattr(numba.core.codegen, "get_host_cpu_features")
    with pytest.raises(ImportError, match=r"numba\.core\.codegen:get_host_cpu_features.*version of numba"):
        internals.cpu_features()


def test_the_libraries_objects_still_have_the_attributes(tmp_path):
    import nutpie

    context = Internal.CPU_TARGET.load().target_context
    index = Internal.CACHE_INDEX.load()(str(tmp_path), "name", None)
    needed = [
        ("numba's target context", context, ["codegen", "get_value_type", "make_array", "make_tuple"]),
        ("numba's IndexDataCacheFile", index, ["_cache_path", "_dump", "_index_name", "_version", "load", "save"]),
        ("numba's config", Internal.NUMBA_CONFIG.load(), ["OPT", "LOOP_VECTORIZE"]),
        ("nutpie's PyTrace", nutpie._lib.PyTrace, ["get_arrow_trace"]),
    ]
    assert [
        f"{owner} has no {name}" for owner, item, names in needed for name in names if not hasattr(item, name)
    ] == []


def test_nutpies_model_still_takes_our_fields():
    model = internals.nutpie_model("function", "data", "copy", 3, None, None)
    assert dataclasses.is_dataclass(model) and model.n_dim == 3 and model.shapes == {"point": (3,)}


def test_scipy_still_exports_special_functions_to_c():
    address = internals.special_function_address("gammaln", 1)
    assert address, "scipy.special.cython_special no longer exports gammaln with the signature that we call"
    assert ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_int)(address)(4.5, 0) == special.gammaln(4.5)


def private_uses(source):
    """What the source takes from the private parts of other libraries."""
    nodes = list(ast.walk(ast.parse(source)))
    imported = []
    for node in nodes:
        if isinstance(node, ast.Import):
            imported += [(each.asname or each.name, each.name) for each in node.names]
        elif isinstance(node, ast.ImportFrom) and not node.level:
            imported += [(each.asname or each.name, f"{node.module}.{each.name}") for each in node.names]
    modules = dict(imported)
    paths = {path for _, path in imported}
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    for node in attributes:
        first, _, rest = ast.unparse(node).partition(".")
        if first in modules and re.fullmatch(r"[\w.]+", rest):
            paths.add(f"{modules[first]}.{rest}")
    listed = {name.value.replace(":", ".") for name in Internal}
    documented = {"os._exit", "sys._getframe"}
    found = {path for path in paths if path in listed or PRIVATE_PATH.search(path)}
    found = {path for path in found if ".".join(path.split(".")[:2]) not in documented}
    return found | {node.attr for node in attributes} & PRIVATE_ATTRIBUTES


@pytest.mark.parametrize(
    "source",
    [
        "from numba.core import cgutils",
        "import pytensor.tensor as pt; pt._as_tensor_variable",
        "import numba; numba.core.config",
        "from pytensor.tensor.basic import infer_static_shape",
        "from arviz_stats.base import _hidden",
        "trace.get_arrow_trace()",
    ],
)
def test_each_kind_of_private_use_is_noticed(source):
    assert private_uses(source)


def test_no_other_module_uses_a_librarys_private_names():
    files = [file for folder in FOLDERS for file in (ROOT / folder).rglob("*.py") if file.name != "internals.py"]
    found = {str(file.relative_to(ROOT)): private_uses(file.read_bytes()) for file in files}
    assert {file: names for file, names in found.items() if names} == {}

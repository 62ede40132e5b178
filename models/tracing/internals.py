"""Every use of another library's private or undocumented names.

These may change in any release of that library, so the rest of the source reaches them only through this module.
Each is imported when it is first used.
"""

import ctypes
from collections.abc import Callable, Generator, Sequence
from contextlib import contextmanager
from enum import Enum
from functools import cache, partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from .machine_code import CodeFolder


class Internal(Enum):
    """The names that we rely on, each as `module:attribute`."""

    AS_TENSOR = "pytensor.tensor:_as_tensor_variable"
    FLAGS = "pytensor:config._config_var_dict"
    STATIC_SHAPE = "pytensor.tensor.basic:infer_static_shape"
    SUBTENSOR_INDEX = "pytensor.tensor.subtensor:indices_from_subtensor"
    CACHE_FOLDER = "pytensor.link.numba.cache:NUMBA_CACHE_PATH"
    CACHE_KEYS = "pytensor.link.numba.cache:CACHED_SRC_FUNCTIONS"
    FUNCTION_FROM_SOURCE = "pytensor.link.numba.cache:compile_numba_function_src"
    NJIT = "pytensor.link.numba.dispatch.basic:numba_njit"
    FUNCIFY = "pytensor.link.numba.dispatch.basic:numba_funcify_and_cache_key"
    FUNCIFY_BY_PROPERTIES = "pytensor.link.numba.dispatch.basic:numba_funcify_default_op_cache_key"
    REGISTER_FUNCIFY = "pytensor.link.numba.dispatch.basic:register_funcify_and_cache_key"

    CACHE_INDEX = "numba.core.caching:IndexDataCacheFile"
    COMPILER_LOCK = "numba.core.compiler_lock:global_compiler_lock"
    CPU_FEATURES = "numba.core.codegen:get_host_cpu_features"
    CPU_TARGET = "numba.core.registry:cpu_target"
    DECLARE_FUNCTION = "numba.core.cgutils:get_or_insert_function"
    INTP = "numba.core.cgutils:intp_t"
    NUMBA_CONFIG = "numba.core:config"
    UNPACK_TUPLE = "numba.core.cgutils:unpack_tuple"

    NUTPIE_MODEL = "nutpie.compile_pymc:CompiledPyMCModel"

    SPECIAL_FUNCTIONS = "scipy.special.cython_special:__pyx_capi__"

    def load(self) -> Any:
        """The thing itself. If it has gone, an ImportError names it and its library."""
        try:
            return resolve_name(self.value)
        except (ImportError, AttributeError) as error:
            library = self.value.replace(":", ".").partition(".")[0]
            raise ImportError(f"prepcal needs {self.value}, which this version of {library} lacks.") from error


# PyTensor's graphs


def register_as_tensor(kind: type, convert: Callable[..., Any]) -> None:
    """Have PyTensor turn values of this type into tensors with `convert`."""
    Internal.AS_TENSOR.load().register(kind)(convert)


def pytensor_flag_names() -> list[str]:
    """The names of all PyTensor's flags, in order."""
    return sorted(Internal.FLAGS.load())


def static_shape(tensor: Any) -> tuple[int | None, ...]:
    """As much of a tensor's shape as follows from its graph."""
    return tuple(Internal.STATIC_SHAPE.load()(tuple(tensor.shape))[1])


def subtensor_index(op: Any, positions: Sequence[Any]) -> Any:
    """The NumPy index that an indexing operation stands for, given the values of its inputs."""
    return Internal.SUBTENSOR_INDEX.load()(positions, op.idx_list)


# PyTensor's link to Numba


def cache_folder() -> Path:
    """Where machine code is kept."""
    return Internal.CACHE_FOLDER.load()


def set_cache_key(function: Callable[..., Any], key: str) -> None:
    """Have Numba cache this function under `key`, in `cache_folder`."""
    Internal.CACHE_KEYS.load()[function] = key


def function_from_source(source: str, name: str, names: dict[str, Any], cache_key: str | None = None) -> Any:
    """The function `name` that `source` defines, with `names` as its globals, in a form that Numba can cache."""
    return Internal.FUNCTION_FROM_SOURCE.load()(source, name, names, cache_key=cache_key)


def pytensor_njit(function: Callable[..., Any]) -> Any:
    """`numba.njit`, with the options that PyTensor gives its own operations."""
    return Internal.NJIT.load()(function)


def numba_implementation(op_type: type) -> Callable[[Callable[..., tuple[Any, str]]], Any]:
    """Decorates a function that gives an operation's Numba function and its cache key."""
    return Internal.REGISTER_FUNCIFY.load()(op_type)


def innermost_numba_function(function: Any) -> Any:
    """The Numba function of a compiled PyTensor function, with none of its wrappers."""
    return Internal.FUNCIFY.load()(function.maker.fgraph)[0]


def pytensor_would_cache(op: Any) -> bool:
    """Whether PyTensor keeps this operation's machine code, by a key that holds `__props__` but none of its source."""
    registries = [Internal.FUNCIFY.load(), Internal.FUNCIFY_BY_PROPERTIES.load()]
    return any(each.dispatch(type(op)) is not each.dispatch(object) for each in registries)


# Numba's compiler


def cpu_features() -> str:
    """The processor's features that Numba compiles for."""
    return Internal.CPU_FEATURES.load()()


@contextmanager
def light_optimisation() -> Generator[None]:
    """Within the block Numba does not unroll or vectorise loops, which is slow to do and useless on few numbers."""
    config = Internal.NUMBA_CONFIG.load()
    with Internal.COMPILER_LOCK.load():
        # The code generator keeps for good the level that it was made with, so it is made first.
        Internal.CPU_TARGET.load().target_context.codegen()
        usual_level = config.OPT
        usual_vectorising = config.LOOP_VECTORIZE
        config.OPT = type(usual_level)(1)
        config.LOOP_VECTORIZE = False
        try:
            yield
        finally:
            config.OPT = usual_level
            config.LOOP_VECTORIZE = usual_vectorising


@contextmanager
def own_cache_files() -> Generator[None]:
    """Within the block, whatever Numba caches in `cache_folder` goes in our files, and not in its own."""

    def redirected(ours: Callable[..., Any], usual: Callable[..., Any]) -> Callable[..., Any]:
        def call(index: Any, *arguments: Any) -> Any:
            return (ours if Path(index._cache_path) == cache_folder() else usual)(index, *arguments)

        return call

    kind = Internal.CACHE_INDEX.load()
    usual_save = kind.save
    usual_load = kind.load
    kind.save = redirected(_save_code, usual_save)
    kind.load = redirected(_load_code, usual_load)
    try:
        yield
    finally:
        kind.save = usual_save
        kind.load = usual_load


def use_own_cache_files(function: Any) -> None:
    """The same for one cached Numba function, wherever it comes to be compiled."""
    index = function._cache._cache_file
    index.save = partial(_save_code, index)
    index.load = partial(_load_code, index)


@cache
def _code_folder() -> CodeFolder:
    return CodeFolder(cache_folder())


def _code_name(index: Any, key: Any) -> str:
    return repr((index._index_name, index._version, key))


def _save_code(index: Any, key: Any, code: Any) -> None:
    _code_folder().save(_code_name(index, key), index._dump((key, code)))


def _load_code(index: Any, key: Any) -> Any:
    stored_key, code = _code_folder().load(_code_name(index, key)) or (None, None)
    return code if stored_key == key else None  # Two signatures may print alike.


# Numba's code generation, for use inside an intrinsic


def unpack_tuple(builder: Any, value: Any) -> list[Any]:
    """The LLVM values in a tuple."""
    return Internal.UNPACK_TUPLE.load()(builder, value)


def array_pointers(context: Any, builder: Any, kinds: Any, arrays: Any) -> list[Any]:
    """A pointer to the data of each array in a tuple, whose Numba types are `kinds`."""
    pairs = zip(kinds, unpack_tuple(builder, arrays), strict=True)
    return [context.make_array(kind)(context, builder, array).data for kind, array in pairs]


def address_tuple(context: Any, builder: Any, kind: Any, functions: Sequence[Any]) -> Any:
    """The addresses of LLVM functions, as a tuple of the Numba type `kind`."""
    addresses = [builder.ptrtoint(function, Internal.INTP.load()) for function in functions]
    return context.make_tuple(builder, kind, addresses)


def declare_function(module: Any, kind: Any, name: str) -> Any:
    """An LLVM module's function of this name, which is declared if it is new."""
    return Internal.DECLARE_FUNCTION.load()(module, kind, name)


def llvm_type(context: Any, kind: Any) -> Any:
    """The LLVM type of a Numba type."""
    return context.get_value_type(kind)


# nutpie


def nutpie_model(function: Any, data: Any, copy: Any, dimension: int, initial_point: Any, owner: object) -> Any:
    """What `nutpie.sample` takes, for a C log density of one vector. Its draws come back as the variable `point`.

    Args:
        function: The C function of the log density and its gradient.
        data: The array that is its last argument.
        copy: A C function that copies a point into the trace.
        dimension: The length of a point.
        initial_point: Gives a chain's start from a seed.
        owner: Kept alive with the model, since `data` may point into it.
    """
    shape = (dimension,)
    return Internal.NUTPIE_MODEL.load()(
        dims={},
        compiled_logp_func=function,
        compiled_expand_func=copy,
        initial_point_func=initial_point,
        shared_data={},
        shared_var_keys={},
        user_data=data,
        n_expanded=dimension,
        shape_info=(["point"], [slice(dimension)], [shape]),
        logp_func=owner,  # Never called.
        expand_func=None,
        _n_dim=dimension,
        _shapes={"point": shape},
        _coords={},
    )


def nutpie_tables(trace: Any) -> tuple[Any, Any]:
    """The Arrow tables of draws and of statistics, from the raw trace of one chain."""
    (draws,), (statistics,) = trace.get_arrow_trace()
    return draws, statistics


# SciPy

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def special_function_address(name: str, arguments: int) -> int | None:
    """The address of the C version of a special function of doubles, if SciPy exports one.

    It takes one more argument, an int, which it ignores.
    """
    signature = f"double ({'double, ' * arguments}int __pyx_skip_dispatch)".encode()
    for exported, capsule in Internal.SPECIAL_FUNCTIONS.load().items():
        plain_name = exported.removeprefix("__pyx_fuse_").lstrip("0123456789_")
        if plain_name == name and _capsule_name(capsule) == signature:
            return _capsule_pointer(capsule, signature)
    return None

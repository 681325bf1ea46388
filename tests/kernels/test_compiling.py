import os
import runpy
import sys
import tempfile
import types
from collections import namedtuple

import llvmlite.binding as llvm
import numba
import pytest
from support.molecular import small

from openmm_tss import compiling
from openmm_tss.alchemy.decoupling import decouple
from openmm_tss.kernels.direct_space import forces as direct_space
from openmm_tss.kernels.direct_space import pair_list, soft_core
from openmm_tss.kernels.mesh import hartley, pme
from openmm_tss.kernels.system_forces import SystemForces

SOURCE = "from openmm_tss.compiling import compiled\n@compiled\ndef answer():\n    return 42\n"


def test_the_vector_kernels_compile_for_aarch64():
    system, solute, state = small()
    SystemForces(decouple(system, solute)).compute(state["positions"], state["box"])
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple("aarch64-unknown-linux-gnu").create_target_machine(opt=1)
    for kernel in (
        direct_space.run_lists,
        pair_list.find_neighbours,
        hartley._transform,
        pme._gather,
        soft_core._add,
    ):
        (compiled,) = kernel.overloads.values()
        # Unlike `inspect_llvm`, this also works for a kernel that came from the cache.
        text = str(compiled.library._get_module_for_linking())
        assert "llvm.x86" not in text
        module = llvm.parse_assembly(text)
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        assert ".4s" in machine.emit_assembly(module)


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is found differently")
@pytest.mark.parametrize("mode", [0o700, 0o777], ids=oct)
def test_without_a_writable_package_or_home_only_a_private_temporary_folder_is_used(
    tmp_path, monkeypatch, mode
):
    # Files where the folders would go stop even the superuser.
    for blocked in ("__pycache__", "home"):
        (tmp_path / blocked).touch()
    (tmp_path / "installed.py").write_text(SOURCE, encoding="utf-8")
    folder = tmp_path / f"openmm-tss-cache-{os.getuid()}"
    folder.mkdir()
    folder.chmod(mode)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(compiling, "_temporary_cache", compiling._temporary_cache.__wrapped__)
    monkeypatch.setitem(sys.modules, "installed", types.ModuleType("installed"))
    for hits in (0, mode == 0o700):
        answer = runpy.run_path(str(tmp_path / "installed.py"), run_name="installed")["answer"]
        assert answer() == 42
        assert len(answer.stats.cache_hits) == hits
    assert any(folder.iterdir()) == (mode == 0o700)


def test_the_cache_is_keyed_by_what_a_kernel_imports_and_by_nothing_else(monkeypatch):
    def stamp(edited):
        monkeypatch.setattr(compiling, "_source", lambda path: read(path) + "#" * (path.name == edited))
        return compiling._fingerprint.__wrapped__(compiling.Path(direct_space.__file__))

    read = compiling._source
    assert direct_space.run_lists._cache._cache_file._source_stamp == stamp(None) == stamp("hartley.py")
    assert stamp("geometry.py") != stamp(None)


def test_a_cache_that_names_a_type_which_has_since_moved_is_passed_over(tmp_path, monkeypatch):
    source = "from openmm_tss.compiling import compiled\n@compiled\ndef first(terms):\n    return terms[0]\n"
    module = types.ModuleType("installed")
    monkeypatch.setitem(sys.modules, "installed", module)
    for name in ("OldTerms", "NewTerms"):
        (tmp_path / "installed.py").write_text(f"{source}# {name}\n", encoding="utf-8")
        compiling._source.cache_clear()
        compiling._fingerprint.cache_clear()
        setattr(module, name, kind := namedtuple(name, "charge", module="installed"))
        first = runpy.run_path(str(tmp_path / "installed.py"), run_name="earlier_or_later")["first"]
        assert first(kind(42)) == 42
        delattr(module, name)

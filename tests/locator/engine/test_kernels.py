import subprocess
import sys

from rackloc.locator.engine.kernels import PARTS, compile_parts, parts_for, uncompiled
from rackloc.schemas.settings.site import Site
from tests.support import rackloc

USES_ALL = """
import sys
from numba.extending import is_jitted
from rackloc.locator import localize
from rackloc.locator.engine import kernels
from rackloc.model.simulator import Simulation
from rackloc.model.simulator.hall import Hall
from rackloc.schemas.settings.site import Site

def signatures():
    modules = [module for name, module in sys.modules.items() if name.startswith("rackloc.")]
    found = [each for module in modules for each in vars(module).values() if is_jitted(each) and each.stats.cache_path]
    return {(each.__name__, signature) for each in found for signature in each.signatures}

for _, call in kernels.PARTS.values():
    call()
before, hall = signatures(), Hall(seconds=40)
assert len(localize(hall.tables(), Site.model_validate({"references": hall.references()})).tracks)
for profile in ("default", "paper"):
    for reads in (True, False):
        localize(Simulation(1000, 2, reads=reads, assets=2).tables(), profile=profile)
print(len(before), sorted(name for name, _ in signatures() - before))
"""


def test_what_is_compiled_beforehand_is_what_jobs_use():
    assert rackloc("compile").exit_code == 0
    assert uncompiled(PARTS) == []
    assert subprocess.run([sys.executable, "-c", USES_ALL], capture_output=True, text=True).stdout == "12 []\n"


def test_an_empty_cache_is_noticed_and_filled(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    code = "from rackloc.locator.engine.kernels import uncompiled; print(uncompiled(['schedule']))"
    ask = [sys.executable, "-c", code]
    assert subprocess.check_output(ask, text=True) == "['schedule']\n"
    assert compile_parts(["schedule", "none"]) == {"none": "KeyError: 'none'"}
    assert subprocess.check_output(ask, text=True) == "[]\n"


def test_a_job_compiles_only_what_it_needs():
    assert parts_for(Site(), live=False) == ["default", "presence", "places", "health"]

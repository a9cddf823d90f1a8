from pathlib import Path

import grimp

import stampc_core
from stampc_core.verification.terminal.store import prover_files


def test_the_key_of_a_cached_proof_covers_all_code_that_the_prover_imports():
    graph, prover = grimp.build_graph("stampc_core", cache_dir=None), "stampc_core.verification"
    modules = graph.find_descendants(prover) | graph.find_upstream_modules(prover, as_package=True)
    root = Path(stampc_core.__file__).parents[1]
    covered = {
        ".".join(file.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
        for file in prover_files()
    }
    assert "stampc_core.sets.interval" in modules and modules <= covered

"""Make aarch64 machine code of every kernel in the cache, which takes minutes under QEMU.

The cache holds each kernel's LLVM code. LLVM aborts on any that aarch64 cannot express.
"""

import pickle
import pkgutil
import sys

import llvmlite.binding as llvm

import hpcsel_kernels
from hpcsel.system.compilation import cache_folder


def compile_for(machine: llvm.TargetMachine, cached: bytes) -> None:
    (_, _, (_, bitcode)), *_ = pickle.loads(cached[32:])  # after the checksum
    module = llvm.parse_bitcode(bitcode)
    assert any(not function.is_declaration for function in module.functions)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    machine.emit_object(module)


def main() -> None:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple("aarch64-unknown-linux-gnu").create_target_machine()
    files = sorted(cache_folder().glob("*.kernel"))
    for module in pkgutil.walk_packages(hpcsel_kernels.__path__, "hpcsel_kernels."):
        family = module.name.partition(".")[2]
        if module.ispkg and not any(file.name.startswith(f"{family}.") for file in files):
            sys.exit(f"No kernel of {family} is in the cache. Add a test of one to .ci/versions.")
    for file in files:
        compile_for(machine, file.read_bytes())
    print(f"{len(files)} kernels compile for {machine.triple}.")


if __name__ == "__main__":
    main()

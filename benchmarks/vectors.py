"""Counts the packed and the scalar floating-point instructions in each compiled kernel, on x86-64."""

import os
import re
import tempfile

with tempfile.TemporaryDirectory() as scratch:
    # Only a kernel that is compiled in this process can show its assembly.
    os.environ["ADER_CACHE_DIR"] = scratch
    from ader_stream.kernels import products
    from ader_stream_plugins.models.whole_model import kernel
    from ader_stream_plugins.rangers import decoupled_kernel, marginal_kernel

    import ader_stream as ader

    made = ader.simulate(scratch, sensor="ih-lwhsi1", frames=8)
    for pipeline in ("paper", "default"):
        ader.run(made.scan, f"{scratch}/{pipeline}", pipeline=pipeline, **made.settings)
    hot = products._project, decoupled_kernel.find_smoothest, marginal_kernel.posterior, kernel.fit_spectra
    for each in hot:
        code = max(each.inspect_asm().values(), key=len)
        packed, scalar = (
            len(re.findall(rf"\bv?(?:fn?m(?:add|sub)\d+|mul|add|sub){kind}[sd]\b", code)) for kind in "ps"
        )
        widest = next((name for name in ("zmm", "ymm") if name in code), "xmm")
        print(f"{each.__name__}: {packed} packed, {scalar} scalar, up to {widest}")

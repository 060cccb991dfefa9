#!/bin/sh
# Takes out of the image's environment what volcast never loads, and shows that the rest imports.
set -eu
cd "$1"/lib/python3*/site-packages

python -m pip uninstall --quiet --yes setuptools pip
find . -type d -name tests -prune -exec rm -r {} +
find . -type f \( -name '*.pyx' -o -name '*.pxd' -o -name '*.pyi' -o -name '*.a' \) -delete
rm -rf pyarrow/include pyarrow/src pyarrow/*flight* statsmodels/datasets/*/
# Not the libraries in NAME.libs: they were patched after linking, and strip would break them.
find . -type f -name '*.so*' -not -path './*.libs/*' -exec strip --strip-unneeded {} +

# The root is read-only when it runs, so this also leaves the bytecode of what is imported.
PYTHONDONTWRITEBYTECODE='' python - <<'END'
import importlib, pkgutil
import arch.bootstrap, volcast

for module in pkgutil.walk_packages(volcast.__path__, "volcast."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
END

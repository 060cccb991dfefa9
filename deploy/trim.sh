#!/bin/sh
# Takes out of the image what volcast never loads: `trim.sh environment FOLDER`, or `trim.sh system`.
set -eu

environment() {
    cd "$1"/lib/python3*/site-packages
    python -m pip uninstall --quiet --yes setuptools pip
    find . -type d -name tests -prune -exec rm -r {} +
    find . -type f -regextype egrep -regex '.*\.(pyx|pxd|pxi|pyi|a|c|h|cpp|in)' -delete
    rm -rf pyarrow/include pyarrow/src pyarrow/*flight* statsmodels/datasets/*/ \
        scipy/cluster scipy/datasets scipy/io scipy/odr
    find pygments/lexers -name '[a-z]*.py' -not -name python.py -not -name special.py -delete
    # Not the libraries in NAME.libs: they were patched after linking, and strip would break them.
    find . -type f -name '*.so*' -not -path './*.libs/*' -exec strip --strip-unneeded {} +

    # This shows that everything still imports. A library's module that it reaches is then kept as
    # bytecode alone, and the rest as source alone. Numba reads its own source.
    python - <<'END'
import importlib, pathlib, pkgutil, sys
import arch.bootstrap, volcast

for module in pkgutil.walk_packages(volcast.__path__, "volcast."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
for bytecode in list(pathlib.Path().glob("*/**/__pycache__/*.pyc")):
    source = bytecode.parents[1] / (bytecode.name.split(".")[0] + ".py")
    if not bytecode.parts[0].startswith(("volcast", "numba")) and source.exists():
        bytecode.replace(source.with_suffix(".pyc"))
        source.unlink()
# arch needs no more of statsmodels than it has just imported.
loaded = {getattr(module, "__file__", None) for module in sys.modules.values()}
for file in pathlib.Path("statsmodels").resolve().rglob("*"):
    if file.suffix in (".py", ".so") and str(file) not in loaded:
        file.unlink()
END
    hardlink --ignore-time --quiet .
}

# A shell and the basic commands stay, and so does dpkg's list of packages, for scanners.
system() {
    cd /usr
    rm -rf bin/apt* bin/dpkg* bin/gpgv bin/openssl bin/perl* bin/redis-benchmark sbin/* lib/apt \
        share/doc share/man share/locale share/perl* share/python-wheels \
        /var/cache/* /var/lib/apt /var/lib/dpkg/info /var/log/*
    (cd lib/*-linux-gnu && rm -rf gconv perl-base security libapt* libdb-* libext2* libgnutls* \
        libhogweed* libidn2* libnettle* libp11* libunistring*)
    for each in site-packages/pip site-packages/setuptools distutils ensurepip idlelib lib2to3 test; do
        rm -rf lib/python3*/$each local/lib/python3*/$each
    done
    hardlink --ignore-time --quiet bin
}

"$@"

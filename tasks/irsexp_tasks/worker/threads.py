"""The environment that keeps a worker on one thread."""

# A sum split among threads depends on their number, and the cores are taken by other workers anyway.
ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM", "NUMBA_NUM", "RAYON_NUM")
}

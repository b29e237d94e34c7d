# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The run-time choice among the instruction sets of the vector primitives."""

cdef extern from "primitives/dispatch.h":
    enum: SKP_MOST_TABLES
    int skp_supported(const skp_primitives** tables)


cdef const skp_primitives* supported[SKP_MOST_TABLES]
cdef int n_supported = skp_supported(supported)
cdef const skp_primitives* chosen = supported[n_supported - 1]


cdef const skp_primitives* primitives() noexcept nogil:
    return chosen


def instruction_sets():
    """Name the instruction sets this processor can run. The last is the default."""
    return [supported[i].name.decode() for i in range(n_supported)]


def use_instruction_set(name):
    """Run all later kernels of this process on the named instruction set."""
    global chosen
    cdef int index = instruction_sets().index(name)
    chosen = supported[index]

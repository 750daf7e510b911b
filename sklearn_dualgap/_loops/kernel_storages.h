/* The kernels of every storage: a template over FOR_TARGET and TARGET. */
#define NAME(name) FOR_TARGET(name##_dense32)
#define VALUE float
#include "kernel_bodies.h"

#define NAME(name) FOR_TARGET(name##_narrow32)
#define VALUE float
#define INDEX int32_t
#include "kernel_bodies.h"

#define NAME(name) FOR_TARGET(name##_wide32)
#define VALUE float
#define INDEX int64_t
#include "kernel_bodies.h"

#define NAME(name) FOR_TARGET(name##_dense64)
#define VALUE double
#include "kernel_bodies.h"

#define NAME(name) FOR_TARGET(name##_narrow64)
#define VALUE double
#define INDEX int32_t
#include "kernel_bodies.h"

#define NAME(name) FOR_TARGET(name##_wide64)
#define VALUE double
#define INDEX int64_t
#include "kernel_bodies.h"

/* Indexed by the size of a value, then by that of an index. */
static const Kernels *const FOR_TARGET(table)[2][3] = {
    {&FOR_TARGET(kernels_dense32), &FOR_TARGET(kernels_narrow32),
     &FOR_TARGET(kernels_wide32)},
    {&FOR_TARGET(kernels_dense64), &FOR_TARGET(kernels_narrow64),
     &FOR_TARGET(kernels_wide64)},
};

#undef FOR_TARGET
#undef TARGET

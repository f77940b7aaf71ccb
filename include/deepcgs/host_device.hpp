#pragma once

/// Marks a function that runs on the CPU and, when nvcc compiles it, on the GPU too.
#ifdef __CUDACC__
#define DEEPCGS_HD __host__ __device__
#else
#define DEEPCGS_HD
#endif

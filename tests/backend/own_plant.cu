// The same plant, for nvcc to compile.

#include "tests/backend/own_plant.cpp"

// This file lets nvcc compile the plant of own_plant.cpp.

#include "tests/backend/own_plant.cpp"

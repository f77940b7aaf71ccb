/* A tank as a co-simulation unit of FMI 2 or 3: level' = gain * inflow - outflow * sqrt(level).
   With SHARED_STATE, all instances in a process share one state, as in the exports of some
   tools. A very large negative inflow gives the status Fatal. */
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

enum { kInflow, kLevel, kGain, kOutflow, kVariables };
enum { kOk = 0, kError = 3, kFatal = 4 };

static bool corrupt;

static double* instantiate(void) {
#ifdef SHARED_STATE
  static double own[kVariables];
  char address[32];
  snprintf(address, sizeof address, "%p", (void*)own);
  setenv("TANK_STATE", address, false);
  double* values = (double*)strtoull(getenv("TANK_STATE"), NULL, 16);
#else
  double* values = malloc(kVariables * sizeof(double));
#endif
  values[kInflow] = 0, values[kLevel] = 1, values[kGain] = 1, values[kOutflow] = 0.5;
  return values;
}

static void release(double* values) {
  if (corrupt) abort();
#ifndef SHARED_STATE
  free(values);
#endif
}

static int advance(double* values, double seconds) {
  if (corrupt) abort();
  if ((corrupt = values[kInflow] < -1e5)) return kFatal;
  if (values[kGain] < 0) return kError;
  for (int k = 0; k < 50; ++k) {
    const double rate = values[kGain] * values[kInflow] - values[kOutflow] * sqrt(values[kLevel]);
    values[kLevel] = fmax(values[kLevel] + seconds / 50 * rate, 0);
  }
  return kOk;
}

static int copy(double* values, const unsigned* names, size_t count, double* given, bool set) {
  for (size_t k = 0; k < count; ++k) *(set ? &values[names[k]] : &given[k]) = set ? given[k] : values[names[k]];
  return kOk;
}

void* fmi2Instantiate() { return instantiate(); }
void fmi2FreeInstance(double* c) { release(c); }
int fmi2SetupExperiment() { return kOk; }
int fmi2EnterInitializationMode() { return kOk; }
int fmi2ExitInitializationMode() { return kOk; }
int fmi2SetReal(double* c, const unsigned* r, size_t n, double* v) { return copy(c, r, n, v, true); }
int fmi2GetReal(double* c, const unsigned* r, size_t n, double* v) { return copy(c, r, n, v, false); }
int fmi2DoStep(double* c, double start, double seconds) { return advance(c, seconds); }

void* fmi3InstantiateCoSimulation() { return instantiate(); }
void fmi3FreeInstance(double* c) { release(c); }
int fmi3EnterInitializationMode() { return kOk; }
int fmi3ExitInitializationMode() { return kOk; }
int fmi3SetFloat64(double* c, const unsigned* r, size_t n, double* v) { return copy(c, r, n, v, true); }
int fmi3GetFloat64(double* c, const unsigned* r, size_t n, double* v) { return copy(c, r, n, v, false); }
int fmi3DoStep(double* c, double start, double seconds) { return advance(c, seconds); }

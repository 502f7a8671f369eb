/* A small FMU for tests and benchmarks, of both kinds. Compile with -DFMI=2 or -DFMI=3.

   A lag x' = gain * u - x, and a ball that bounces. The parameter `fault` makes it misbehave once u > 0.9. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { TIME, U, GAIN, X, H, V, DX, DH, DV, Y, ECHO, REALS, PAIR = REALS, ONES };
enum { FAULT = 20, GEAR, SHIFTED, BOOST, BOOSTED, LEVEL };
enum { NONE, CRASH, EXIT, HANG, NOT_A_NUMBER, DISCARD, STOP, RANDOM, NO_RESET };
enum { OK, WARNING, DISCARDED, ERROR };

typedef struct {
    double real[REALS], pair[2];
    int whole[LEVEL + 1], has_stopped;
} Plant;

static int resets;

static int start(Plant *p) {
    memset(p, 0, sizeof *p);
    p->real[GAIN] = p->real[H] = 1;
    p->whole[GEAR] = p->whole[LEVEL] = 1;
    return OK;
}

static void *create(void) {
    Plant *p = malloc(sizeof *p);
    start(p);
    return p;
}

static int reset(Plant *p) {
    resets++;
    if (p->whole[FAULT]) puts("An FMU may print what it likes."), fflush(stdout);
    return p->whole[FAULT] == NO_RESET ? ERROR : start(p);
}

static int misbehaves(Plant *p, int fault) { return p->whole[FAULT] == fault && p->real[U] > 0.9; }

static void update(Plant *p) {
    double *r = p->real;
    if (misbehaves(p, CRASH)) abort();
    if (misbehaves(p, EXIT)) exit(0);
    while (misbehaves(p, HANG)) sleep(1);
    r[DX] = r[GAIN] * r[U] - r[X], r[DH] = r[V], r[DV] = -2;
    r[Y] = misbehaves(p, NOT_A_NUMBER) ? NAN : r[X] + (p->whole[FAULT] == RANDOM) * 1e-3 * resets;
    r[ECHO] = r[U] + p->pair[0] - p->pair[1];
    p->whole[SHIFTED] = 10 * p->whole[GEAR] + p->whole[LEVEL], p->whole[BOOSTED] = p->whole[BOOST];
}

static int bounce(Plant *p) {
    if (p->real[H] > 1e-12 || p->real[V] >= 0) return 0;
    p->real[V] *= -0.9;
    return 1;
}

/* The lag exactly, and the ball to first order at a bounce. */
static int step(Plant *p, double h) {
    double *r = p->real;
    update(p);
    if (misbehaves(p, DISCARD)) return DISCARDED;
    p->has_stopped = misbehaves(p, STOP);
    r[X] += r[DX] * -expm1(-h), r[TIME] += h;
    r[H] = fmax(r[H] + h * (r[V] - h), 0), r[V] -= 2 * h;
    bounce(p);
    return OK;
}

#define EACH for (size_t k = 0; k < n; k++)
#define COPY(to, from) memcpy(to, from, 3 * sizeof(double))
#define GETTER(name, type, table) \
    int name(Plant *p, const unsigned *vr, size_t n, type *values) { update(p); EACH values[k] = p->table[vr[k]]; return OK; }
#define SETTER(name, type, table) \
    int name(Plant *p, const unsigned *vr, size_t n, const type *values) { EACH p->table[vr[k]] = values[k]; return OK; }
#define NOTHING(name) int name(void) { return OK; }
#define JOIN(version, name) fmi##version##name
#define NAME(version, name) JOIN(version, name)
#define F(name) NAME(FMI, name)

NOTHING(F(EnterInitializationMode)) NOTHING(F(ExitInitializationMode)) NOTHING(F(Terminate))
NOTHING(F(EnterEventMode)) NOTHING(F(EnterContinuousTimeMode))
void F(FreeInstance)(Plant *p) { free(p); }
int F(Reset)(Plant *p) { return reset(p); }
int F(SetTime)(Plant *p, double time) { p->real[TIME] = time; return OK; }
int F(SetContinuousStates)(Plant *p, const double *x) { COPY(p->real + X, x); return OK; }
int F(GetContinuousStates)(Plant *p, double *x) { COPY(x, p->real + X); return OK; }
int F(GetEventIndicators)(Plant *p, double *z) { z[0] = p->real[H]; return OK; }
int F(GetNominalsOfContinuousStates)(Plant *p, double *x) { x[0] = x[1] = x[2] = 1; return OK; }

#if FMI == 2
void *fmi2Instantiate(void) { return create(); }
NOTHING(fmi2SetupExperiment)
GETTER(fmi2GetReal, double, real) GETTER(fmi2GetInteger, int, whole) GETTER(fmi2GetBoolean, int, whole)
SETTER(fmi2SetReal, double, real) SETTER(fmi2SetInteger, int, whole) SETTER(fmi2SetBoolean, int, whole)
int fmi2GetDerivatives(Plant *p, double *x) { update(p); COPY(x, p->real + DX); return OK; }
int fmi2DoStep(Plant *p, double time, double h) { return step(p, h) || p->has_stopped ? DISCARDED : OK; }
int fmi2GetBooleanStatus(Plant *p, int kind, int *value) { *value = p->has_stopped; return OK; }
int fmi2CompletedIntegratorStep(Plant *p, int final, int *event, int *stop) {
    *event = 0, *stop = misbehaves(p, STOP);
    return OK;
}
int fmi2NewDiscreteStates(Plant *p, int *info) {
    memset(info, 0, 5 * sizeof(int));
    info[3] = bounce(p);
    return OK;
}
#else
void *fmi3InstantiateCoSimulation(void) { return create(); }
void *fmi3InstantiateModelExchange(void) { return create(); }
GETTER(fmi3GetInt32, int, whole) GETTER(fmi3GetInt64, long long, whole) GETTER(fmi3GetBoolean, char, whole)
SETTER(fmi3SetInt32, int, whole) SETTER(fmi3SetInt64, long long, whole) SETTER(fmi3SetBoolean, char, whole)
int fmi3GetFloat64(Plant *p, const unsigned *vr, size_t n, double *values) {
    update(p);
    EACH if (vr[k] == ONES) *values++ = p->pair[0] + 1, *values++ = p->pair[1] + 1; else *values++ = p->real[vr[k]];
    return OK;
}
int fmi3SetFloat64(Plant *p, const unsigned *vr, size_t n, const double *values) {
    EACH if (vr[k] == PAIR) p->pair[0] = *values++, p->pair[1] = *values++; else p->real[vr[k]] = *values++;
    return OK;
}
int fmi3GetContinuousStateDerivatives(Plant *p, double *x) { update(p); COPY(x, p->real + DX); return OK; }
int fmi3DoStep(Plant *p, double time, double h, char final, char *event, char *stop, char *early, double *last) {
    int status = step(p, h);
    *event = *early = 0, *stop = p->has_stopped, *last = time + h;
    return status;
}
int fmi3CompletedIntegratorStep(Plant *p, char final, char *event, char *stop) {
    *event = 0, *stop = misbehaves(p, STOP);
    return OK;
}
int fmi3UpdateDiscreteStates(Plant *p, char *again, char *stop, char *nominals, char *changed, char *timed) {
    *again = *stop = *nominals = *timed = 0, *changed = bounce(p);
    return OK;
}
#endif

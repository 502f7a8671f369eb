/* An FMU that holds its importer to the standard, and exports only what it needs. Compile with -DFMI=2 or 3.

   x' = u. `d` is a discrete real, which a time event 0.55 after the start takes from 0 to 1.
   At `quit` after the start it raises `alarm` and asks to stop, which a reset does not clear. */
#include <math.h>
#include <stdlib.h>

enum { CLOCK, U, X, DX, D, ALARM, QUIT, HABIT, STOP, LIMITS, SUM, SIZE, RAMP, START, COUNT };
enum { NONE, RESET_CRASHES, ONE_STEP, NO_DERIVATIVE, BROKEN_BY_RESET };
enum { OK, WARNING, DISCARD, ERROR };

typedef struct {
    double r[COUNT], limits[2];
    int is_configuring, has_quit, is_broken;
} Tank;

static int clear(Tank *m) {
    *m = (Tank){.r = {[QUIT] = 1e9, [SIZE] = 2}, .limits = {5, INFINITY}, .has_quit = m->has_quit, .is_broken = m->is_broken};
    return OK;
}

static void *create(void) {
    Tank *m = calloc(1, sizeof *m);
    clear(m);
    return m;
}

static int set_up(Tank *m, double start, int has_stop, double stop) {
    m->r[CLOCK] = m->r[START] = start, m->r[STOP] = stop;
    return has_stop && !m->is_broken ? OK : ERROR;
}

static int get(Tank *m, const unsigned *vr, size_t n, double *values) {
    m->r[DX] = m->r[U], m->r[SUM] = m->limits[0] + (m->limits[1] == INFINITY ? 100 : m->limits[1]);
    for (; n--; vr++)
        if (*vr == RAMP) for (int k = 1; k <= m->r[SIZE]; k++) *values++ = k;
        else if (*vr == LIMITS) *values++ = m->limits[0], *values++ = m->limits[1];
        else *values++ = m->r[*vr];
    return OK;
}

static int set(Tank *m, const unsigned *vr, size_t n, const double *values) {
    for (; n--; vr++)
        if (*vr == LIMITS) m->limits[0] = *values++, m->limits[1] = *values++;
        else m->r[*vr] = *values++;
    return OK;
}

/* Returns the time of the next event. */
static double update(Tank *m) {
    double *r = m->r, rise = r[START] + 0.55, quit = r[START] + r[QUIT];
    r[D] = r[CLOCK] >= rise, r[ALARM] = r[CLOCK] >= quit, m->has_quit |= r[CLOCK] >= quit;
    return r[D] ? quit : fmin(rise, quit);
}

static int step(Tank *m, double time, double length) {
    double *r = m->r, end = fmin(time + length, r[START] + r[QUIT]);
    if (fabs(time - r[CLOCK]) > 1e-9 || time + length > r[STOP]) return ERROR;
    if (r[HABIT] == ONE_STEP && length != 0.1) return ERROR;
    r[X] += (end - time) * r[U], r[CLOCK] = end;
    update(m);
    return OK;
}

static int derivative(Tank *m, double *rate) {
    *rate = m->r[U];
    return m->r[HABIT] == NO_DERIVATIVE && m->r[X] > 1 ? ERROR : OK;
}

#define NOTHING(name) int name(void) { return OK; }
#define JOIN(version, name) fmi##version##name
#define NAME(version, name) JOIN(version, name)
#define F(name) NAME(FMI, name)

NOTHING(F(ExitInitializationMode)) NOTHING(F(Terminate)) NOTHING(F(EnterEventMode)) NOTHING(F(EnterContinuousTimeMode))
void F(FreeInstance)(Tank *m) { free(m); }
int F(Reset)(Tank *m) {
    if (m->r[HABIT] == RESET_CRASHES) abort();
    m->is_broken = m->r[HABIT] == BROKEN_BY_RESET;
    return clear(m);
}
int F(SetTime)(Tank *m, double time) { m->r[CLOCK] = time; return m->r[START] <= time && time <= m->r[STOP] ? OK : ERROR; }
int F(SetContinuousStates)(Tank *m, const double *x) { m->r[X] = *x; return OK; }
int F(GetContinuousStates)(Tank *m, double *x) { *x = m->r[X]; return OK; }
int F(GetNominalsOfContinuousStates)(Tank *m, double *x) { *x = 1; return OK; }

#if FMI == 2
typedef struct { int again, stop, nominals, changed, is_timed; double next; } Event;
void *fmi2Instantiate(void) { return create(); }
NOTHING(fmi2EnterInitializationMode)
int fmi2SetupExperiment(Tank *m, int has_tolerance, double tolerance, double start, int has_stop, double stop) {
    return set_up(m, start, has_stop, stop);
}
int fmi2GetReal(Tank *m, const unsigned *vr, size_t n, double *values) { return get(m, vr, n, values); }
int fmi2SetReal(Tank *m, const unsigned *vr, size_t n, const double *values) { return set(m, vr, n, values); }
int fmi2GetDerivatives(Tank *m, double *rate) { return derivative(m, rate); }
int fmi2DoStep(Tank *m, double time, double length) { return step(m, time, length) ? ERROR : m->has_quit ? DISCARD : OK; }
int fmi2GetBooleanStatus(Tank *m, int kind, int *value) { *value = m->has_quit; return OK; }
int fmi2GetRealStatus(Tank *m, int kind, double *value) { *value = m->r[CLOCK]; return OK; }
int fmi2NewDiscreteStates(Tank *m, Event *event) {
    double next = update(m);
    *event = (Event){.stop = m->has_quit, .is_timed = 1, .next = next};
    return OK;
}
#else
void *fmi3InstantiateCoSimulation(void) { return create(); }
void *fmi3InstantiateModelExchange(void) { return create(); }
int fmi3EnterInitializationMode(Tank *m, char has_tolerance, double tolerance, double start, char has_stop, double stop) {
    return m->is_configuring ? ERROR : set_up(m, start, has_stop, stop);
}
int fmi3EnterConfigurationMode(Tank *m) { m->is_configuring = 1; return OK; }
int fmi3ExitConfigurationMode(Tank *m) { m->is_configuring = 0; return OK; }
int fmi3SetUInt64(Tank *m, const unsigned *vr, size_t n, const unsigned long long *size) {
    m->r[SIZE] = *size;
    return m->is_configuring ? OK : ERROR;
}
int fmi3GetFloat64(Tank *m, const unsigned *vr, size_t n, double *values) { return get(m, vr, n, values); }
int fmi3SetFloat64(Tank *m, const unsigned *vr, size_t n, const double *values) { return set(m, vr, n, values); }
int fmi3GetContinuousStateDerivatives(Tank *m, double *rate) { return derivative(m, rate); }
int fmi3DoStep(Tank *m, double time, double length, char final, char *event, char *stop, char *early, double *last) {
    int status = step(m, time, length);
    *event = *early = 0, *stop = m->has_quit, *last = m->r[CLOCK];
    return status;
}
int fmi3UpdateDiscreteStates(Tank *m, char *again, char *stop, char *nominals, char *changed, char *is_timed, double *next) {
    *next = update(m), *again = *nominals = *changed = 0, *is_timed = 1, *stop = m->has_quit;
    return OK;
}
#endif

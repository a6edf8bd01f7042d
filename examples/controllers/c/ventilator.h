/* A whole ventilator controller, for a blower and two valves. Never for use on a patient.
 * It is ../ventilator.py in C, under the same names, and does no I/O. */
#ifndef VENTILATOR_H
#define VENTILATOR_H

#include <math.h>
#include <stdbool.h>

#include "hil_controller.h"

#define SMOOTHING_S 0.02

/* What differs between an adult's circuit and an infant's. */
typedef struct {
    double inlet_ml_s, outlet_ml_s; /* Through the open valve at 10 cmH2O. */
    double small_ml_s;              /* The least flow that is clearly more than noise. */
    double refractory_s;            /* No trigger is heeded this early in expiration. */
} Size;

/* One breath. It keeps the dials as they were at its start, and measures itself. */
typedef struct {
    int mode;
    bool supported, inspiring, too_high, blocked, venting, was_open;
    double vt_ml, peep_cmh2o, level_cmh2o, period_s, ti_s, pause_s, rise_s, fall_s, cycle_fraction;
    double time_s, inspiration_s;
    double volume_ml, delivered_ml, least_ml;          /* With any leak. */
    double lung_ml, inspired_ml, peak_ml_s, leak_ml_s; /* Without it. */
    double start_cmh2o, peak_cmh2o, top_cmh2o, end_cmh2o, limb_offset_cmh2o;
    double roots_in, roots_out; /* The root of the pressure, summed over each phase. */
} Breath;

typedef struct {
    double paw_cmh2o, flow_ml_s;
    double smooth_ml_s, tubing_ml_s;        /* The flow, and what the tubing takes up. */
    double limbs_gap_ml_s, valves_gap_ml_s; /* How far each is above the airway's. */
    double valves_ml_s, commanded_ml_s, limbs_ml_s, airway_ml_s, pressures[3];
    bool lost, no_pressure, airway_is_wrong;
    int doubtful_breaths;
    double apart_s, frozen_s, airway_ml, airway_over_ml, airway_under_ml, limbs_error_ml;
} Sensors;

void sensors_read(Sensors *s, const HilInputs *now, double commanded_ml_s, const Size *size);
void sensors_review(Sensors *s, const Breath *breath, const Size *size);
void sensors_begin_breath(Sensors *s);
bool sensors_failed(const Sensors *s);

typedef struct {
    double per_root; /* In inspiration, the leak is this times the root of the pressure. */
    double at_peep_ml_s, last_per_root, last_at_peep_ml_s;
    double most_ml_s; /* The last breath's lost volume allows no larger leak than this. */
    double bias_ml_s; /* It is offered while a pressure trigger is awaited. */
    double passive_ml_s, slope_ml_s2, rising_s;
} Leak;

void leak_follow(Leak *leak, double flow_ml_s);
double leak_effort_ml_s(Leak *leak, double flow_ml_s, double dt_s, const Size *size);
void leak_limit_to_loss(Leak *leak, const Breath *breath);
void leak_review(Leak *leak, const Breath *breath, const Size *size);

/* Each kind of alarm, with its priority. */
#define ALARMS(X) \
    X(pressure_high, 3) X(obstruction, 3) X(disconnection, 3) X(apnoea, 3) X(volume_low, 2) \
    X(volume_high, 2) X(rate_high, 2) X(peep_high, 2) X(peep_low, 2) X(oxygen, 2) \
    X(gas_supply, 2) X(sensor, 2) X(power, 1)
#define ALARM_FLAG(kind, priority) bool kind;
typedef struct { ALARMS(ALARM_FLAG) } Active;

typedef struct {
    Active active;
    bool was_blocked;
    unsigned silenced; /* One bit for each kind. */
    double silence_s, o2_percent, least_percent, most_percent;
} Alarms;

void alarms_review(Alarms *a, const Breath *breath, double expired_ml, const HilInputs *now);
double alarms_watch_oxygen(Alarms *a, const HilInputs *now, double dt_s);
void alarms_output(Alarms *a, const HilInputs *now, double dt_s, HilOutputs *out);

typedef struct {
    HilOutputs out;
    const Size *size;
    Sensors sensors;
    Leak leak;
    Alarms alarms;
    Breath breath;
    bool running, is_open;
    long breaths;
    double commanded_ml_s, goal_cmh2o, volume_trim;
    double quiet_s, refractory_s, drawing_s, open_s, blocked_s, since_high_s, panel_s;
} Ventilator;

void ventilator_start(Ventilator *v);
/* Fills v->out. Returns false for a mode that it does not have. */
bool ventilator_step(Ventilator *v, const HilInputs *now);

static inline double within(double value, double low, double high) {
    return fmin(fmax(value, low), high);
}

#endif

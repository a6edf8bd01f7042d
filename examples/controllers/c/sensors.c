/* Pressure and flow that stay right when any one sensor fails.
 *
 * Pressure is the middle of three readings. Flow is also known three ways: at the airway, from the
 * sensors in the two limbs, and from the valves' commands. Any two can outvote the third. */
#include "ventilator.h"

static void read_pressure(Sensors *s, const HilInputs *now) {
    double a = now->paw_cmh2o, b = now->inspiratory_cmh2o, c = now->expiratory_cmh2o;
    s->lost = isnan(a + b + c);
    s->no_pressure = isnan(a) && isnan(b) && isnan(c);
    if (s->lost) {
        double first = !isnan(a) ? a : !isnan(b) ? b : !isnan(c) ? c : 0;
        c = !isnan(c) ? c : !isnan(b) ? b : first;
        a = b = first;
    }
    if (fmax(a, fmax(b, c)) - fmin(a, fmin(b, c)) > 2.5) s->apart_s += now->period_s;
    int repeated = (a == s->pressures[0]) + (b == s->pressures[1]) + (c == s->pressures[2]);
    if (repeated == 1 || repeated == 2) s->frozen_s += now->period_s;
    s->paw_cmh2o = within(c, fmin(a, b), fmax(a, b));
    s->pressures[0] = a, s->pressures[1] = b, s->pressures[2] = c;
}

static void read_flow(Sensors *s, const HilInputs *now, double tubing_ml_s, double small_ml_s) {
    double dt_s = now->period_s, airway = now->airway_flow_ml_s;
    double limbs = now->inspiratory_flow_ml_s - now->expiratory_flow_ml_s;
    s->lost |= isnan(limbs + airway) != 0;
    if (isnan(limbs)) limbs = s->valves_ml_s;
    if (isnan(airway)) airway = limbs - tubing_ml_s;
    /* The tubing's flow is a mean over the step, so the others are made means too. */
    double by_airway = (airway + s->airway_ml_s) / 2;
    double by_limbs = (limbs + s->limbs_ml_s) / 2 - tubing_ml_s;
    double by_valves = s->valves_ml_s - tubing_ml_s;
    s->airway_ml_s = airway, s->limbs_ml_s = limbs;
    double share = dt_s / (SMOOTHING_S + dt_s);
    s->limbs_gap_ml_s += share * (by_limbs - by_airway - s->limbs_gap_ml_s);
    s->valves_gap_ml_s += share * (by_valves - by_airway - s->valves_gap_ml_s);

    double flow = s->airway_is_wrong ? by_limbs : airway, gap = s->limbs_gap_ml_s;
    if (fabs(gap) > small_ml_s) {
        /* The valves side with the limbs. With no pressure, they say nothing about gas leaving. */
        if (s->valves_gap_ml_s / gap > 0.5 && (gap > 0 || s->paw_cmh2o > 1)) {
            flow = by_limbs;
            s->airway_under_ml += fmax(gap, 0) * dt_s;
            s->airway_over_ml += fmax(-gap, 0) * dt_s;
        } else {
            s->limbs_error_ml += fabs(gap) * dt_s;
        }
    }
    s->airway_ml += airway * dt_s;
    s->flow_ml_s = flow;
    s->smooth_ml_s += share * (flow - s->smooth_ml_s);
    s->tubing_ml_s += share * (tubing_ml_s - s->tubing_ml_s);
}

void sensors_read(Sensors *s, const HilInputs *now, double commanded_ml_s, const Size *size) {
    double before_cmh2o = s->paw_cmh2o;
    read_pressure(s, now);
    double tubing_ml_s = now->set_tubing_ml_cmh2o * (s->paw_cmh2o - before_cmh2o) / now->period_s;
    read_flow(s, now, tubing_ml_s, size->small_ml_s);
    /* A command takes about two steps to show in the readings. */
    s->valves_ml_s += 0.6 * (s->commanded_ml_s - s->valves_ml_s);
    s->commanded_ml_s = commanded_ml_s;
}

/* Judges the sensors by a whole breath. */
void sensors_review(Sensors *s, const Breath *breath, const Size *size) {
    double allowed_ml = 0.2 * (breath->delivered_ml + size->small_ml_s);
    /* A limb that leaks also makes the airway read low, but gas never comes out of nowhere. */
    bool reads_low = fmin(s->airway_under_ml, -s->airway_ml) > allowed_ml;
    s->airway_is_wrong = reads_low || s->airway_over_ml > allowed_ml;
    bool flow_is_wrong = s->airway_is_wrong || s->limbs_error_ml > allowed_ml;
    bool pressure_is_wrong = s->apart_s > 0.2 || s->frozen_s > 0.5 * breath->time_s;
    s->doubtful_breaths = flow_is_wrong || pressure_is_wrong ? s->doubtful_breaths + 1 : 0;
}

void sensors_begin_breath(Sensors *s) {
    s->apart_s = s->frozen_s = 0;
    s->airway_ml = s->airway_over_ml = s->airway_under_ml = s->limbs_error_ml = 0;
}

/* One doubtful breath is not enough, since a leak or a blockage may just have begun. */
bool sensors_failed(const Sensors *s) { return s->lost || s->doubtful_breaths >= 2; }

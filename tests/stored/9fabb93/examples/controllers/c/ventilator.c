/* A whole ventilator controller, for a blower and two valves. Never for use on a patient.
 * It has volume control, pressure control and pressure support, and does no I/O. */
#include "ventilator.h"

#include <math.h>

/* Its own hardware, which is the default of [bench.pneumatics]. */
static const double BLOWER_CMH2O = 100, BLOWER_ML_S = 5000;
static const double INLET_ML_S[] = {1667, 200}, OUTLET_ML_S[] = {2500, 333}; /* Adult, infant. */

static const double PRESSURE_PER_S = 40; /* How fast an error in pressure is closed. */
static const double FILLING_S = 0.7, REFRACTORY_S = 0.3, FALL_S = 0.05;

static double within(double value, double low, double high) { return fmin(fmax(value, low), high); }

void ventilator_start(Ventilator *v) {
    *v = (Ventilator){.out = {.blower = 1, .o2_percent = 21}};
    v->out.shown_vte_ml = v->out.shown_pip_cmh2o = NAN;
    v->out.shown_peep_cmh2o = v->out.shown_rate_per_min = NAN;
}

static void measure(Ventilator *v, const Inputs *now) {
    v->breath_s += now->period_s;
    v->quiet_s = now->set_mode == MODE_PSV ? v->quiet_s + now->period_s : 0;
    v->volume_ml += now->airway_flow_ml_s * now->period_s;
    v->inspired_ml = fmax(v->inspired_ml, v->volume_ml);
    v->peak_ml_s = fmax(v->peak_ml_s, now->airway_flow_ml_s);
    v->peak_cmh2o = fmax(v->peak_cmh2o, now->paw_cmh2o);
    v->end_cmh2o += (now->paw_cmh2o - v->end_cmh2o) * now->period_s / 0.05;
}

static void begin_breath(Ventilator *v, const Inputs *now, int supported) {
    if (v->breaths) {
        v->out.shown_vte_ml = v->inspired_ml - v->volume_ml;
        v->out.shown_pip_cmh2o = v->peak_cmh2o;
        v->out.shown_peep_cmh2o = v->end_cmh2o;
        v->out.shown_rate_per_min = 60 / v->breath_s;
        v->out.alarm_disconnection = v->out.shown_vte_ml < 0.1 * v->inspired_ml;
        /* The tubing keeps part of each breath, and the next makes up for it. */
        double kept_ml = now->set_tubing_ml_cmh2o * fmax(v->peak_cmh2o - v->end_cmh2o, 0);
        v->extra_ml = within(v->extra_ml + now->set_vt_ml - v->inspired_ml, 0, kept_ml);
    }
    v->inspiring = 1;
    v->supported = supported;
    v->breaths++;
    v->breath_s = v->volume_ml = v->inspired_ml = v->peak_ml_s = v->peak_cmh2o = 0;
}

static void trigger(Ventilator *v, const Inputs *now) {
    int pulled = now->paw_cmh2o < now->set_peep_cmh2o - now->set_trigger_cmh2o;
    float least_ml_s = now->set_trigger_flow_ml_s;
    int drawn = least_ml_s > 0 && now->airway_flow_ml_s > least_ml_s;
    double waited_s = v->breaths ? v->inspiration_s + REFRACTORY_S : FILLING_S;
    double period_s = v->breaths ? 60 / now->set_rate_per_min : FILLING_S;
    int timed = now->set_mode != MODE_PSV || v->quiet_s >= now->set_apnoea_s;
    if ((pulled || drawn) && v->breath_s > waited_s) {
        v->quiet_s = 0;
        begin_breath(v, now, now->set_mode == MODE_PSV);
    } else if (timed && v->breath_s > period_s - now->period_s / 2) {
        begin_breath(v, now, 0);
    }
}

static void cycle(Ventilator *v, const Inputs *now) {
    int over, too_high = now->paw_cmh2o > now->set_max_pressure_cmh2o;
    if (v->supported) {
        int fallen = now->airway_flow_ml_s < now->set_cycle_fraction * v->peak_ml_s;
        over = (fallen && v->breath_s > 0.2) || v->breath_s > now->set_max_ti_s;
    } else {
        double pause_s = now->set_mode == MODE_VC ? now->set_pause_s : 0;
        over = v->breath_s > now->set_ti_s + pause_s - now->period_s / 2;
    }
    if (over || too_high) {
        v->out.alarm_pressure_high = too_high;
        v->inspiring = 0;
        v->inspiration_s = v->breath_s;
        v->top_cmh2o = now->paw_cmh2o;
    }
}

/* The net flow into the circuit. */
static double wanted_ml_s(const Ventilator *v, const Inputs *now) {
    double above;
    if (v->inspiring && now->set_mode == MODE_VC) {
        int flowing = v->breath_s < now->set_ti_s - now->period_s / 2;
        return flowing ? (now->set_vt_ml + v->extra_ml) / now->set_ti_s : 0;
    }
    if (v->inspiring) {
        above = now->set_above_peep_cmh2o * fmin(v->breath_s / fmax(now->set_rise_s, 0.01), 1);
    } else {
        double left = fmax(1 - (v->breath_s - v->inspiration_s) / FALL_S, 0);
        above = left * fmax(v->top_cmh2o - now->set_peep_cmh2o, 0);
    }
    double error_cmh2o = now->set_peep_cmh2o + above - now->paw_cmh2o;
    double flow = now->airway_flow_ml_s + PRESSURE_PER_S * now->set_tubing_ml_cmh2o * error_cmh2o;
    if (v->inspiring || !v->breaths) return flow;
    /* Only a small flow is offered between breaths, so that an effort lowers the pressure. */
    return fmin(flow, fmax(2 * now->set_trigger_flow_ml_s, 8 * now->set_tubing_ml_cmh2o));
}

/* The flow through a valve goes with its opening and the root of the pressure across it. */
static void set_valves(Outputs *out, const Inputs *now, double flow_ml_s) {
    int size = now->set_neonatal != 0;
    double head_cmh2o = BLOWER_CMH2O * (1 - pow(flow_ml_s / BLOWER_ML_S, 2));
    double inlet_ml_s = INLET_ML_S[size] * sqrt(fmax(head_cmh2o - now->paw_cmh2o, 0.1) / 10);
    double outlet_ml_s = OUTLET_ML_S[size] * sqrt(fmax(now->paw_cmh2o, 0.1) / 10);
    out->inspiratory_valve = within(flow_ml_s / inlet_ml_s, 0, 1);
    out->expiratory_valve = within(-flow_ml_s / outlet_ml_s, 0, 1);
}

int ventilator_step(Ventilator *v, const Inputs *now) {
    if (now->set_mode < MODE_VC || now->set_mode > MODE_PSV) return 0;
    measure(v, now);
    if (v->inspiring) {
        cycle(v, now);
    } else {
        trigger(v, now);
    }
    set_valves(&v->out, now, wanted_ml_s(v, now));
    v->out.o2_percent = now->set_o2_percent;
    v->out.alarm_apnoea = v->quiet_s >= now->set_apnoea_s;
    return 1;
}

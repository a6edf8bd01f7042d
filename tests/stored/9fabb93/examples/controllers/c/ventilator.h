/* What the controller reads and writes, under the bench's names and in its registers' order. */
#ifndef VENTILATOR_H
#define VENTILATOR_H

/* From register 200. */
#define INPUTS(X) \
    X(time_s) X(period_s) X(paw_cmh2o) X(inspiratory_flow_ml_s) X(expiratory_flow_ml_s) \
    X(airway_flow_ml_s) X(fio2_percent) X(spo2_percent) X(co2_mmhg) X(etco2_mmhg) \
    X(breath_vte_ml) X(breath_rate_per_min) X(breath_pip_cmh2o) X(set_mode) X(set_peep_cmh2o) \
    X(set_above_peep_cmh2o) X(set_vt_ml) X(set_rate_per_min) X(set_ti_s) X(set_pause_s) \
    X(set_rise_s) X(set_cycle_fraction) X(set_trigger_cmh2o) X(set_trigger_flow_ml_s) \
    X(set_o2_percent) X(set_max_pressure_cmh2o) X(set_max_ti_s) X(set_apnoea_s) X(set_standby) \
    X(set_spo2_percent) X(set_etco2_mmhg) X(set_tubing_ml_cmh2o) X(set_neonatal)

/* From register 18. */
#define OUTPUTS(X) \
    X(blower) X(inspiratory_valve) X(expiratory_valve) X(o2_percent) X(alarm_pressure_high) \
    X(alarm_apnoea) X(alarm_disconnection) X(alarm_other) X(shown_vte_ml) X(shown_pip_cmh2o) \
    X(shown_peep_cmh2o) X(shown_rate_per_min)

#define FIELD(name) float name;
typedef struct { INPUTS(FIELD) } Inputs;
typedef struct { OUTPUTS(FIELD) } Outputs;

enum { MODE_VC = 1, MODE_PC, MODE_PSV };

typedef struct {
    Outputs out;
    int inspiring, supported, breaths;
    double breath_s, inspiration_s, quiet_s;
    double volume_ml, inspired_ml, peak_ml_s, extra_ml;
    double peak_cmh2o, end_cmh2o, top_cmh2o;
} Ventilator;

void ventilator_start(Ventilator *v);
/* Fills v->out. Returns 0 for a mode that it does not have. */
int ventilator_step(Ventilator *v, const Inputs *now);

#endif

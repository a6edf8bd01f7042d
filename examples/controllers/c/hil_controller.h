/* What a controller reads and writes on the vent-hil bench. docs/reference/controllers.md
 * explains each name. Later versions only add fields at the end of a structure. */
#ifndef HIL_CONTROLLER_H
#define HIL_CONTROLLER_H

#include <stdint.h>
#include <string.h>

#define HIL_CONTROLLER_VERSION 2

/* Over Modbus, from register 200. F is a float, and U an unsigned 32-bit integer. */
#define HIL_INPUTS(F, U) \
    F(time_s) F(period_s) F(paw_cmh2o) F(inspiratory_flow_ml_s) F(expiratory_flow_ml_s) \
    F(airway_flow_ml_s) F(fio2_percent) F(spo2_percent) F(co2_mmhg) F(etco2_mmhg) \
    F(breath_vte_ml) F(breath_rate_per_min) F(breath_pip_cmh2o) F(set_mode) F(set_peep_cmh2o) \
    F(set_above_peep_cmh2o) F(set_vt_ml) F(set_rate_per_min) F(set_ti_s) F(set_pause_s) \
    F(set_rise_s) F(set_cycle_fraction) F(set_trigger_cmh2o) F(set_trigger_flow_ml_s) \
    F(set_o2_percent) F(set_max_pressure_cmh2o) F(set_max_ti_s) F(set_apnoea_s) F(set_standby) \
    F(set_spo2_percent) F(set_etco2_mmhg) F(set_tubing_ml_cmh2o) F(set_neonatal) U(clock_ms) \
    F(inspiratory_cmh2o) F(expiratory_cmh2o) F(oxygen_supply_bar) F(mains) F(battery_min) \
    F(set_silence) F(set_alarm_min_vte_ml) F(set_alarm_max_vte_ml) F(set_alarm_max_rate_per_min) \
    F(set_alarm_min_peep_cmh2o) F(set_alarm_max_peep_cmh2o)

/* Over Modbus, from register 16. Give either flow_ml_s, or the blower and valves. */
#define HIL_OUTPUTS(F) \
    F(flow_ml_s) F(blower) F(inspiratory_valve) F(expiratory_valve) F(o2_percent) \
    F(alarm_pressure_high) F(alarm_apnoea) F(alarm_disconnection) F(alarm_other) F(shown_vte_ml) \
    F(shown_pip_cmh2o) F(shown_peep_cmh2o) F(shown_rate_per_min) F(shown_vti_ml) F(shown_ti_s) \
    F(shown_mean_cmh2o) F(shown_plateau_cmh2o) F(shown_o2_percent) F(alarm_obstruction) \
    F(alarm_volume_low) F(alarm_volume_high) F(alarm_rate_high) F(alarm_peep_high) \
    F(alarm_peep_low) F(alarm_oxygen) F(alarm_gas_supply) F(alarm_power) F(alarm_sensor) \
    F(priority) F(audible) F(safety_valve)

/* Over Modbus, from register 102. These are a supervisor's outputs. */
#define HIL_DIALS(F) \
    F(dial_o2_percent) F(dial_peep_cmh2o) F(dial_above_peep_cmh2o) F(dial_vt_ml) \
    F(dial_rate_per_min) F(dial_ti_s) F(dial_mode) F(dial_pause_s) F(dial_rise_s) \
    F(dial_cycle_fraction) F(dial_trigger_cmh2o) F(dial_trigger_flow_ml_s)

#define HIL_FLOAT(name) float name;
#define HIL_UINT32(name) uint32_t name;
typedef struct { HIL_INPUTS(HIL_FLOAT, HIL_UINT32) } HilInputs;
typedef struct { HIL_OUTPUTS(HIL_FLOAT) } HilOutputs;
typedef struct { HIL_DIALS(HIL_FLOAT) } HilDials;

enum {
    HIL_MODE_VC = 1, HIL_MODE_PC, HIL_MODE_PSV, HIL_MODE_CPAP, HIL_MODE_PRVC, HIL_MODE_SIMV,
    HIL_MODE_VS, HIL_MODE_NIV
};

/* Marks every output as not given. Use it on any HilOutputs of your own. */
static inline void hil_clear_outputs(HilOutputs *out) { memset(out, 0xFF, sizeof *out); }

#if defined(_WIN32)
#define HIL_EXPORT __declspec(dllexport)
#else
#define HIL_EXPORT __attribute__((visibility("default")))
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* A shared library defines the first of these, and one or both of the others. */

/* Called at power-on. Returns HIL_CONTROLLER_VERSION. */
HIL_EXPORT int hil_controller_start(void);

/* Called every period_s. An output that it leaves alone keeps its last value.
 * Returns 0, or any other number to stop the run as a controller fault. */
HIL_EXPORT int hil_controller_step(const HilInputs *in, HilOutputs *out);

/* Called once a second to turn the ventilator's dials. Returns 0, as above. */
HIL_EXPORT int hil_controller_supervise(const HilInputs *in, HilDials *dials);

#ifdef __cplusplus
}
#endif

#endif

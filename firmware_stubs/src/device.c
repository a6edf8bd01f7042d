/* The state machine, limits and watchdog. hil_drivers/vent_hil/device.py is the same in Python.
 *
 * Times are compared only as differences, so the clock may wrap. Never build this with
 * -ffast-math: the checks rely on every comparison with NaN being false.
 */
#include <float.h>

#include "vh_firmware.h"

#define WATCHDOG_US (VH_WATCHDOG_MS * 1000ul)
#define SENSOR_SILENT_US 50000ul
/* A law would run away on an old pressure. */
#define LAW_SENSOR_SILENT_US 5000ul
#define ZEROING_US 100000ul
#define HOMING_US 30000000ul

/* A larger reading is a real pressure, which zeroing must leave alone. */
#define ZERO_BAND_CMH2O 1.0f
#define OVERSHOOT_CMH2O 2.0f
/* How far ahead a piston looks for the end of its stroke. Raise it for one that brakes slowly. */
#define STOPPING_S 0.04f
#define HOMING_GAIN_PER_S 8.0f
#define HOMING_STROKES_PER_S 0.2f
#define HOME_WITHIN_STROKES 0.0002f
#define HOMING_SLIP_STROKES 0.1f
#define LARGEST_TERM 1e9f
#define MOST_COMPRESSION_PER_CMH2O 0.005f
#define LEAST_R_CMH2O_S_L 0.0625f

static bool within(float value, float least, float most)
{
    return value >= least && value <= most;
}

static bool is_finite(float value)
{
    return within(value, -FLT_MAX, FLT_MAX);
}

static bool is_near(float value, float margin)
{
    return within(value, -margin, margin);
}

static float clamp(float value, float least, float most)
{
    return value < least ? least : value > most ? most : value;
}

static bool has_flag(const vh_device *device, vh_flag flag)
{
    return (device->flags & (unsigned)flag) != 0u;
}

static void set_flag(vh_device *device, vh_flag flag, bool on)
{
    const unsigned others = device->flags & ~(unsigned)flag;

    device->flags = (uint16_t)(on ? others | (unsigned)flag : others);
}

static void rest(vh_device *device, vh_state state)
{
    vh_board_go_safe();
    device->state = state;
    device->driving = device->following = false;
    device->output = 0.0f;
}

static void trip(vh_device *device, vh_fault fault)
{
    device->fault = fault;
    rest(device, VH_STATE_FAULT);
}

static vh_fault danger(const vh_device *device, float output)
{
    const vh_limits *limits = &device->limits;
    const float paw_cmh2o = device->readings.paw_cmh2o;
    const float ahead_ml = device->readings.position_ml + output * STOPPING_S;

    if (device->board->kind == VH_KIND_CO2_DOSING) {
        return VH_FAULT_NONE;
    }
    if (device->board->kind != VH_KIND_FLOW_GENERATOR) {
        const bool high = paw_cmh2o > limits->max_pressure_cmh2o + OVERSHOOT_CMH2O;
        return high ? VH_FAULT_PRESSURE_HIGH : VH_FAULT_NONE;
    }
    /* A piston may still move the way that relieves the pressure. */
    if (output < 0.0f && paw_cmh2o > limits->max_pressure_cmh2o) {
        return VH_FAULT_PRESSURE_HIGH;
    }
    if (output > 0.0f && paw_cmh2o < limits->min_pressure_cmh2o) {
        return VH_FAULT_PRESSURE_LOW;
    }
    if ((output < 0.0f && ahead_ml < 0.0f) || (output > 0.0f && ahead_ml > limits->stroke_ml)) {
        return VH_FAULT_END_OF_STROKE;
    }
    return VH_FAULT_NONE;
}

static void drive(vh_device *device, float output)
{
    const vh_fault fault = danger(device, output);

    if (fault != VH_FAULT_NONE) {
        trip(device, fault);
        return;
    }
    device->driving = true;
    device->output = output;
    vh_board_drive(output);
}

/* The limits judge the flow that the law wants, since the command leads it and is noisier. */
static void follow(vh_device *device)
{
    const float command = vh_law_step(&device->law, &device->readings, device->clock_ms);
    const float wanted = device->law.wanted_ml_s;
    const vh_fault fault = is_finite(command) ? danger(device, wanted) : VH_FAULT_SENSOR;

    if (fault != VH_FAULT_NONE) {
        trip(device, fault);
        return;
    }
    set_flag(device, VH_FLAG_LIMITED,
             wanted >= device->limits.max_flow_ml_s || -wanted >= device->limits.max_flow_ml_s);
    vh_board_drive(command);
}

static bool sensors_work(const vh_device *device, uint32_t now_us)
{
    const vh_readings *readings = &device->readings;

    if (now_us - device->sensed_us >= (device->following ? LAW_SENSOR_SILENT_US : SENSOR_SILENT_US)) {
        return false;
    }
    switch (device->board->kind) {
    case VH_KIND_CO2_DOSING:
        return is_finite(readings->co2_ml_min);
    case VH_KIND_FLOW_GENERATOR:
        return is_finite(readings->paw_cmh2o) &&
               (!device->referenced || is_finite(readings->position_ml + readings->flow_ml_s));
    case VH_KIND_CPAP:
        return is_finite(readings->paw_cmh2o + readings->flow_ml_s);
    default:
        return is_finite(readings->paw_cmh2o);
    }
}

static void zero(vh_device *device, uint32_t now_us)
{
    device->zero_sum_cmh2o += device->raw_cmh2o;
    device->zero_samples++;
    if (!is_near(device->raw_cmh2o, ZERO_BAND_CMH2O)) {
        set_flag(device, VH_FLAG_ZERO_SKIPPED, true);
    } else if (now_us - device->began_us >= ZEROING_US) {
        device->zero_cmh2o = device->zero_sum_cmh2o / (float)device->zero_samples;
    } else {
        return;
    }
    set_flag(device, VH_FLAG_ZEROED, true);
    device->state = VH_STATE_IDLE;
}

static void seek_reference(vh_device *device)
{
    /* The board chooses which way to creep, so either pressure limit stops it. */
    if (vh_board_find_reference()) {
        /* The reading in hand may be from before the switch was found. */
        device->referenced = is_finite(device->readings.position_ml);
        device->expected_ml = device->readings.position_ml;
    } else if (device->readings.paw_cmh2o > device->limits.max_pressure_cmh2o) {
        trip(device, VH_FAULT_PRESSURE_HIGH);
    } else if (device->readings.paw_cmh2o < device->limits.min_pressure_cmh2o) {
        trip(device, VH_FAULT_PRESSURE_LOW);
    }
}

static void home(vh_device *device, float elapsed_s)
{
    const vh_limits *limits = &device->limits;
    const float position_ml = device->readings.position_ml;
    const float distance_ml = limits->home_ml - position_ml;
    const float most = clamp(HOMING_STROKES_PER_S * limits->stroke_ml, 0.0f, limits->max_flow_ml_s);

    device->expected_ml += device->output * elapsed_s;
    if (!is_near(device->expected_ml - position_ml, HOMING_SLIP_STROKES * limits->stroke_ml)) {
        trip(device, VH_FAULT_HOMING);
    } else if (is_near(distance_ml, HOME_WITHIN_STROKES * limits->stroke_ml)) {
        set_flag(device, VH_FLAG_HOMED, true);
        rest(device, VH_STATE_IDLE);
    } else {
        drive(device, clamp(HOMING_GAIN_PER_S * distance_ml, -most, most));
    }
}

static void supervise(vh_device *device, uint32_t now_us, float elapsed_s)
{
    const bool homing = device->state == VH_STATE_HOMING;

    if (vh_board_has_fault()) {
        trip(device, device->board->name_fault ? device->board->name_fault() : VH_FAULT_HARDWARE);
    } else if (now_us - device->fed_us >= WATCHDOG_US) {
        trip(device, VH_FAULT_WATCHDOG);
    } else if (!sensors_work(device, now_us)) {
        trip(device, VH_FAULT_SENSOR);
    } else if (homing && now_us - device->began_us > HOMING_US) {
        trip(device, VH_FAULT_HOMING);
    } else if (homing && !device->referenced) {
        seek_reference(device);
    } else if (homing) {
        home(device, elapsed_s);
    } else if (device->following) {
        follow(device);
    } else if (device->driving) {
        drive(device, device->output);
    }
}

void vh_device_step(vh_device *device, uint32_t now_us)
{
    const float elapsed_s = (float)(now_us - device->stepped_us) * 1e-6f;

    device->stepped_us = now_us;
    if (vh_board_sense(&device->readings)) {
        device->sensed_us = now_us;
        device->sample_counter =
            vh_has_law(device->board) ? device->clock_ms : (uint16_t)(device->sample_counter + 1u);
        device->raw_cmh2o = device->readings.paw_cmh2o;
        device->readings.paw_cmh2o -= device->zero_cmh2o;
    }
    if (device->state == VH_STATE_ZEROING) {
        zero(device, now_us);
    } else if (device->state == VH_STATE_HOMING || device->state == VH_STATE_ARMED) {
        supervise(device, now_us, elapsed_s);
    }
}

static void run(vh_device *device, float setpoint)
{
    const vh_limits *limits = &device->limits;
    float least = limits->min_pressure_cmh2o, most = limits->max_pressure_cmh2o;

    if (device->board->kind == VH_KIND_FLOW_GENERATOR) {
        least = -limits->max_flow_ml_s;
        most = limits->max_flow_ml_s;
    } else if (device->board->kind == VH_KIND_CO2_DOSING) {
        least = 0.0f;
        most = limits->max_co2_ml_min;
    }
    if (!is_finite(setpoint)) {
        trip(device, VH_FAULT_SETPOINT);
        return;
    }
    device->following = false;
    set_flag(device, VH_FLAG_LIMITED, !within(setpoint, least, most));
    drive(device, clamp(setpoint, least, most));
}

static void begin(vh_device *device, vh_command command, uint32_t now_us)
{
    const vh_kind kind = device->board->kind;

    device->fed_us = device->began_us = now_us;
    if (command == VH_COMMAND_ZERO && !has_flag(device, VH_FLAG_ZEROED)) {
        if (kind == VH_KIND_FLOW_GENERATOR || kind == VH_KIND_CPAP) {
            device->state = VH_STATE_ZEROING;
            device->zero_sum_cmh2o = 0.0f;
            device->zero_samples = 0u;
        } else {
            set_flag(device, VH_FLAG_ZEROED, true);
        }
    } else if (!has_flag(device, VH_FLAG_LIMITS_SET)) {
        return;
    } else if (command == VH_COMMAND_HOME && !has_flag(device, VH_FLAG_HOMED)) {
        if (kind == VH_KIND_FLOW_GENERATOR) {
            device->state = VH_STATE_HOMING;
            device->referenced = false;
        } else {
            set_flag(device, VH_FLAG_HOMED, true);
        }
    } else if (command == VH_COMMAND_ARM && has_flag(device, VH_FLAG_HOMED)) {
        device->state = VH_STATE_ARMED;
        supervise(device, now_us, 0.0f);
    }
}

void vh_device_obey(vh_device *device, vh_command command, float setpoint, uint32_t now_us)
{
    const vh_state state = device->state;

    if (device->board->kind == VH_KIND_FLOW_SENSOR) {
        return;
    }
    if (command == VH_COMMAND_RUN) {
        if (state == VH_STATE_ARMED) {
            device->fed_us = now_us;
            run(device, setpoint);
        }
    } else if (command == VH_COMMAND_SAFE) {
        rest(device, device->fault == VH_FAULT_NONE ? VH_STATE_IDLE : VH_STATE_FAULT);
    } else if (command == VH_COMMAND_CLEAR) {
        device->fault = VH_FAULT_NONE;
        device->flags &= (uint16_t)VH_FLAG_LIMITS_SET;
        device->cylinder.residual_ml = device->cylinder.compression_per_cmh2o = 0.0f;
        rest(device, VH_STATE_IDLE);
    } else if (state == VH_STATE_IDLE) {
        begin(device, command, now_us);
    } else if ((command == VH_COMMAND_HOME && state == VH_STATE_HOMING) ||
               (command == VH_COMMAND_ARM && state == VH_STATE_ARMED)) {
        device->fed_us = now_us;
    }
}

bool vh_has_law(const vh_board *board)
{
    return board->kind == VH_KIND_FLOW_GENERATOR && board->max_acceleration_ml_s2 > 0.0f;
}

static bool is_a_lung(const vh_terms *terms)
{
    return is_near(terms->still_cmh2o, LARGEST_TERM) && is_near(terms->slope_cmh2o_s, LARGEST_TERM) &&
           within(terms->elastance_cmh2o_ml, 0.0f, LARGEST_TERM) &&
           within(terms->r_in_cmh2o_s_l, LEAST_R_CMH2O_S_L, LARGEST_TERM) &&
           within(terms->r_out_cmh2o_s_l, LEAST_R_CMH2O_S_L, LARGEST_TERM) &&
           within(terms->k2_cmh2o_s2_l2, 0.0f, LARGEST_TERM);
}

/* Act on the terms that have just been written. */
void vh_device_follow(vh_device *device, uint32_t now_us)
{
    if (device->state != VH_STATE_ARMED) {
        return;
    }
    device->fed_us = now_us;
    if (!is_a_lung(&device->law.terms) || !has_flag(device, VH_FLAG_TUNED)) {
        trip(device, VH_FAULT_SETPOINT);
    } else if (!device->following) {
        device->following = true;
        device->law.cylinder = device->cylinder;
        vh_law_begin(&device->law, &device->tuning, device->board, device->limits.max_flow_ml_s);
    }
}

vh_exception vh_device_set_tuning(vh_device *device, const vh_tuning *tuning)
{
    if (!within(tuning->lag_s, 0.0f, 1.0f) || !within(tuning->gas_ml_cmh2o, 0.0f, FLT_MAX)) {
        return VH_ILLEGAL_VALUE;
    }
    device->tuning = *tuning;
    set_flag(device, VH_FLAG_TUNED, true);
    return VH_ACCEPTED;
}

vh_exception vh_device_set_cylinder(vh_device *device, const vh_cylinder *cylinder)
{
    if (!within(cylinder->residual_ml, 0.0f, LARGEST_TERM) ||
        !within(cylinder->compression_per_cmh2o, 0.0f, MOST_COMPRESSION_PER_CMH2O)) {
        return VH_ILLEGAL_VALUE;
    }
    device->cylinder = *cylinder;
    return VH_ACCEPTED;
}

static bool board_can_stand(const vh_board *board, const vh_limits *limits)
{
    if (board->kind == VH_KIND_CO2_DOSING) {
        return limits->max_co2_ml_min <= board->max_co2_ml_min;
    }
    if (board->kind == VH_KIND_FLOW_GENERATOR &&
        (limits->max_flow_ml_s > board->max_flow_ml_s || limits->stroke_ml > board->stroke_ml)) {
        return false;
    }
    return limits->min_pressure_cmh2o >= board->min_pressure_cmh2o &&
           limits->max_pressure_cmh2o <= board->max_pressure_cmh2o;
}

vh_exception vh_device_set_limits(vh_device *device, const vh_limits *limits)
{
    const bool sound = is_finite(limits->min_pressure_cmh2o) &&
                       is_finite(limits->max_pressure_cmh2o) && is_finite(limits->stroke_ml) &&
                       limits->min_pressure_cmh2o < limits->max_pressure_cmh2o &&
                       within(limits->max_flow_ml_s, 0.0f, FLT_MAX) &&
                       within(limits->home_ml, 0.0f, limits->stroke_ml) &&
                       within(limits->max_co2_ml_min, 0.0f, FLT_MAX);

    if (device->state == VH_STATE_HOMING || device->state == VH_STATE_ARMED) {
        return VH_BUSY;
    }
    if (!sound || !board_can_stand(device->board, limits)) {
        return VH_ILLEGAL_VALUE;
    }
    device->limits = *limits;
    set_flag(device, VH_FLAG_LIMITS_SET, true);
    return VH_ACCEPTED;
}

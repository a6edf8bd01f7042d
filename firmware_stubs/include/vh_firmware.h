/* The firmware's state, and its entry points. A board calls only the first two. */
#ifndef VH_FIRMWARE_H
#define VH_FIRMWARE_H

#include "vh_board.h"

#define VH_FIRMWARE_VERSION 0x0100u
#define VH_LONGEST_FRAME 256u
#define VH_MOST_DELAY_MS 8u

typedef struct {
    float min_pressure_cmh2o, max_pressure_cmh2o, max_flow_ml_s, stroke_ml, home_ml, max_co2_ml_min;
} vh_limits;

typedef struct {
    float lag_s, gas_ml_cmh2o;
} vh_tuning;

typedef struct {
    float residual_ml, compression_per_cmh2o;
} vh_cylinder;

/* The law block of the register map. */
typedef struct {
    uint16_t at_ms;
    float still_cmh2o, slope_cmh2o_s, elastance_cmh2o_ml;
    float r_in_cmh2o_s_l, r_out_cmh2o_s_l, k2_cmh2o_s2_l2;
} vh_terms;

typedef struct {
    vh_terms terms;
    vh_cylinder cylinder;
    float gas_ml_cmh2o, give, approach, lead, most_change_ml_s, max_flow_ml_s;
    unsigned delay_steps;
    bool running;
    float paw_cmh2o, drift_cmh2o_s, trend_cmh2o_s, last_ml_s, wanted_ml_s;
    float sent_ml_s[VH_MOST_DELAY_MS];
} vh_law;

typedef struct {
    const vh_board *board;
    vh_state state;
    vh_fault fault;
    uint16_t flags, sample_counter, clock_ms;
    uint16_t control[VH_CONTROL_COUNT];
    vh_limits limits;
    vh_readings readings;
    vh_tuning tuning;
    vh_cylinder cylinder;
    vh_law law;
    bool driving, following, referenced;
    float output, expected_ml;
    float raw_cmh2o, zero_cmh2o, zero_sum_cmh2o;
    uint16_t zero_samples;
    uint32_t stepped_us, sensed_us, fed_us, began_us;
} vh_device;

typedef struct {
    uint8_t request[VH_LONGEST_FRAME], reply[VH_LONGEST_FRAME];
    size_t received;
    bool examined;
    uint32_t heard_us;
} vh_modbus;

typedef struct {
    vh_device device;
    vh_modbus modbus;
    uint32_t ticked_us;
} vh_firmware;

/* Go safe and start. `firmware` must be zeroed, as a static one is, and `board` must outlive it. */
void vh_start(vh_firmware *firmware, const vh_board *board);

/* Do whatever is due. Call it at least once a millisecond, and ten times for a lung law. */
void vh_poll(vh_firmware *firmware);

typedef enum {
    VH_ACCEPTED = 0,
    VH_ILLEGAL_FUNCTION = 1,
    VH_ILLEGAL_ADDRESS = 2,
    VH_ILLEGAL_VALUE = 3,
    VH_BUSY = 6
} vh_exception;

void vh_device_step(vh_device *device, uint32_t now_us);
void vh_device_obey(vh_device *device, vh_command command, float setpoint, uint32_t now_us);
vh_exception vh_device_set_limits(vh_device *device, const vh_limits *limits);
vh_exception vh_device_set_tuning(vh_device *device, const vh_tuning *tuning);
vh_exception vh_device_set_cylinder(vh_device *device, const vh_cylinder *cylinder);
void vh_device_follow(vh_device *device, uint32_t now_us);

/* Whether the board is a piston that can follow the lung law, and so has version 2 of the map. */
bool vh_has_law(const vh_board *board);
void vh_law_begin(vh_law *law, const vh_tuning *tuning, const vh_board *board, float max_flow_ml_s);
/* The drive's command for this millisecond. It also sets `wanted_ml_s`. */
float vh_law_step(vh_law *law, const vh_readings *readings, uint16_t clock_ms);

/* Register contents are bytes as on the wire, high byte first. */
vh_exception vh_registers_read(const vh_device *device, unsigned address, unsigned count,
                               uint8_t *bytes);
vh_exception vh_registers_write(vh_device *device, unsigned address, unsigned count,
                                const uint8_t *bytes, uint32_t now_us);

void vh_modbus_poll(vh_modbus *modbus, vh_device *device, uint32_t now_us);

#endif

/* The firmware's state, and its entry points. A board calls only the first two. */
#ifndef VH_FIRMWARE_H
#define VH_FIRMWARE_H

#include "vh_board.h"

#define VH_FIRMWARE_VERSION 0x0100u
#define VH_LONGEST_FRAME 256u

typedef struct {
    float min_pressure_cmh2o, max_pressure_cmh2o, max_flow_ml_s, stroke_ml, home_ml, max_co2_ml_min;
} vh_limits;

typedef struct {
    const vh_board *board;
    vh_state state;
    vh_fault fault;
    uint16_t flags, sample_counter;
    uint16_t control[VH_CONTROL_COUNT];
    vh_limits limits;
    vh_readings readings;
    bool driving, referenced;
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
} vh_firmware;

/* Go safe and start. `firmware` must be zeroed, as a static one is, and `board` must outlive it. */
void vh_start(vh_firmware *firmware, const vh_board *board);

/* Do whatever is due. Call it at least once a millisecond. */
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

/* Register contents are bytes as on the wire, high byte first. */
vh_exception vh_registers_read(const vh_device *device, unsigned address, unsigned count,
                               uint8_t *bytes);
vh_exception vh_registers_write(vh_device *device, unsigned address, unsigned count,
                                const uint8_t *bytes, uint32_t now_us);

void vh_modbus_poll(vh_modbus *modbus, vh_device *device, uint32_t now_us);

#endif

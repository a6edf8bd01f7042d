/* What a board supplies. These are the only functions that a port has to write, and none may wait. */
#ifndef VH_BOARD_H
#define VH_BOARD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "vh_registers.h"

/* A reading that the board lacks, or whose sensor has failed. */
#define VH_NO_VALUE vh_float_from_bits(0x7FC00000u)

float vh_float_from_bits(uint32_t bits);

typedef struct {
    vh_kind kind;
    uint8_t unit_id;
    uint32_t baud;
    uint32_t serial_number;
    bool emulated;
    /* The most that the hardware can stand. Wider limits from the host are refused. */
    float min_pressure_cmh2o, max_pressure_cmh2o, max_flow_ml_s, stroke_ml, max_co2_ml_min;
    /* A piston that gives these can follow the lung law, and needs a new reading every millisecond.
     * The delay is from a change in pressure to the drive's first answer, at most 8 ms. */
    float max_acceleration_ml_s2;
    uint8_t delay_ms;
    /* Optional. While `vh_board_has_fault` is true, says which fault it is. */
    vh_fault (*name_fault)(void);
} vh_board;

typedef struct {
    float flow_ml_s, paw_cmh2o, position_ml, co2_ml_min;
} vh_readings;

/* A free-running count of microseconds, which may wrap. */
uint32_t vh_board_micros(void);

/* Take one received byte, if there is one. */
bool vh_board_receive(uint8_t *byte);

/* Start sending. The bytes stay valid until the next call. */
void vh_board_send(const uint8_t *bytes, size_t count);

/* Fill in a new reading and return true, or return false if there is none since the last call. */
bool vh_board_sense(vh_readings *readings);

/* Apply a setpoint, in the unit of the device's kind. It is finite and inside the limits. */
void vh_board_drive(float setpoint);

/* Stop the piston or blower, shut the valve, or put out 0 cmH2O. */
void vh_board_go_safe(void);

/* Whether the motor driver reports a fault, or the emergency stop is pressed. */
bool vh_board_has_fault(void);

/* For a piston: creep towards the reference switch, and return true once `position_ml` is known.
 * It is called every millisecond while homing, and `vh_board_go_safe` must end the creep. */
bool vh_board_find_reference(void);

#endif

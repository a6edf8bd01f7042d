/* A servo axis with step and direction, an encoder and a switch at each end: its homing, its steps
 * and the faults of its wiring. It touches no hardware, so another board can use it as it is. */
#ifndef AXIS_H
#define AXIS_H

#include "vh_board.h"

typedef struct {
    float steps_per_mm, counts_per_mm, stroke_mm;
    int32_t most_steps; /* In one millisecond. */
} axis_geometry;

/* Each contact is closed while all is well, so a cut wire reads as open. A resistor in series at the
 * far end of its wires tells a closed contact from a short. */
typedef enum { AXIS_SHORTED, AXIS_CLOSED, AXIS_OPEN } axis_contact;

typedef struct {
    axis_contact empty, full, drive_ready, stop_button;
    bool drive_enabled; /* The drive's own answer to the enable signal. */
} axis_contacts;

typedef struct {
    const axis_geometry *geometry;
    vh_fault fault; /* The first that was found since `axis_stop`. */
    bool enabled, referenced;
    uint32_t enabled_ms, empty_closed_ms, full_closed_ms, shorted_ms, disobeyed_ms;
    uint32_t last_count, zero_count;
    float speed_mm_s, owed_steps;
    float error_mm, allowed_mm, lately_sent_mm, lately_moved_mm;
    bool homing, found_empty, off_full;
    float crept_mm, sought_mm;
} axis_state;

/* Take the encoder's count and the contacts. Call it every millisecond, in every state. */
void axis_sense(axis_state *axis, uint32_t count, axis_contacts contacts);

/* From where the empty switch closes, or VH_NO_VALUE until that has been found. */
float axis_position_mm(const axis_state *axis);

/* One millisecond of homing. Returns true once the position is known. */
bool axis_find_reference(axis_state *axis);

/* The steps to send in this millisecond. Positive is towards the full end. */
int32_t axis_take_steps(axis_state *axis);

/* Send no more steps, and forget the fault. One that persists is found again. */
void axis_stop(axis_state *axis);

#endif

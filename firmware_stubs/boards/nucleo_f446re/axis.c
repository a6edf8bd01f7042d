#include "axis.h"

#define STEP_S 0.001f
#define SEEK_MM_S 15.0f
#define CREEP_MM_S 1.5f
/* A switch must close within this distance, however far the piston had gone past it. */
#define SWITCH_TRAVEL_MM 5.0f
/* A switch that is open this far inside the stroke has a fault. */
#define INSIDE_MM 1.0f
#define DEBOUNCE_MS 10u
/* A drive takes up to this long to switch on or off, and ignores steps meanwhile. */
#define ENABLING_MS 300u

/* The encoder may trail the steps by a distance, and by a time at the highest recent speed. */
#define FOLLOWING_MM 0.5f
#define FOLLOWING_S 0.04f
#define SPEED_MEMORY 0.99f
/* Steps and motion are compared over about 20 ms, to tell what kind of fault there is. */
#define MOTION_MEMORY 0.95f
#define STILL_SHARE 0.3f

static float magnitude(float value)
{
    return value < 0.0f ? -value : value;
}

static void report(axis_state *axis, vh_fault fault)
{
    if (axis->fault == VH_FAULT_NONE) {
        axis->fault = fault;
    }
    axis->speed_mm_s = axis->owed_steps = 0.0f;
}

/* The count can no longer be trusted, and a drive must not go on pushing against a jam. */
static void disable(axis_state *axis, vh_fault fault)
{
    report(axis, fault);
    axis->enabled = axis->referenced = false;
}

static uint32_t count_up(uint32_t milliseconds, bool restart)
{
    return restart ? 0u : milliseconds + (milliseconds < ENABLING_MS);
}

static bool on_empty(const axis_state *axis)
{
    return axis->empty_closed_ms < DEBOUNCE_MS;
}

static bool on_full(const axis_state *axis)
{
    return axis->full_closed_ms < DEBOUNCE_MS;
}

static vh_fault kind_of_following_fault(const axis_state *axis)
{
    const float sent_mm = axis->lately_sent_mm, moved_mm = axis->lately_moved_mm;

    if (axis->enabled && axis->disobeyed_ms != 0u) {
        return VH_FAULT_ENABLE;
    }
    if (magnitude(moved_mm) < STILL_SHARE * magnitude(sent_mm)) {
        /* If it has followed for some way, the motor and the encoder are sound. */
        const bool at_hard_stop = axis->homing && axis->sought_mm > 2.0f * magnitude(axis->error_mm);

        return at_hard_stop ? VH_FAULT_SWITCH_MISSED : VH_FAULT_NO_MOTION;
    }
    if (moved_mm * sent_mm < 0.0f && magnitude(sent_mm) > STILL_SHARE * magnitude(moved_mm)) {
        return VH_FAULT_WRONG_DIRECTION;
    }
    return VH_FAULT_FOLLOWING_ERROR;
}

static void check_following(axis_state *axis, float moved_mm)
{
    const float at_this_speed_mm = FOLLOWING_S * magnitude(axis->speed_mm_s);

    axis->error_mm = axis->enabled_ms < ENABLING_MS ? 0.0f : axis->error_mm - moved_mm;
    axis->lately_moved_mm = MOTION_MEMORY * axis->lately_moved_mm + moved_mm;
    axis->lately_sent_mm *= MOTION_MEMORY;
    axis->allowed_mm *= SPEED_MEMORY;
    if (axis->allowed_mm < at_this_speed_mm) {
        axis->allowed_mm = at_this_speed_mm;
    }
    if (magnitude(axis->error_mm) > FOLLOWING_MM + axis->allowed_mm) {
        disable(axis, kind_of_following_fault(axis));
    }
}

static void check_switches(axis_state *axis)
{
    const float position_mm = axis_position_mm(axis);

    if (on_empty(axis) && position_mm > INSIDE_MM) {
        report(axis, VH_FAULT_EMPTY_SWITCH);
        axis->referenced = false;
    } else if (on_full(axis) && position_mm < axis->geometry->stroke_mm - INSIDE_MM) {
        report(axis, VH_FAULT_FULL_SWITCH);
        axis->referenced = false;
    } else if (axis->speed_mm_s < 0.0f ? on_empty(axis) : axis->speed_mm_s > 0.0f && on_full(axis)) {
        report(axis, VH_FAULT_END_OF_STROKE);
    }
}

static vh_fault first_short(axis_contacts contacts)
{
    return contacts.stop_button == AXIS_SHORTED   ? VH_FAULT_STOP_SHORTED
           : contacts.drive_ready == AXIS_SHORTED ? VH_FAULT_READY_SHORTED
           : contacts.empty == AXIS_SHORTED       ? VH_FAULT_EMPTY_SHORTED
           : contacts.full == AXIS_SHORTED        ? VH_FAULT_FULL_SHORTED
                                                  : VH_FAULT_NONE;
}

static void check_contacts(axis_state *axis, axis_contacts contacts)
{
    axis->shorted_ms = count_up(axis->shorted_ms, first_short(contacts) == VH_FAULT_NONE);
    axis->disobeyed_ms = count_up(axis->disobeyed_ms, contacts.drive_enabled == axis->enabled);
    if (axis->shorted_ms >= DEBOUNCE_MS) {
        disable(axis, first_short(contacts));
    }
    /* The first two may mean that the drive has lost its power, and so has the encoder. */
    if (contacts.stop_button == AXIS_OPEN) {
        disable(axis, VH_FAULT_EMERGENCY_STOP);
    } else if (contacts.drive_ready == AXIS_OPEN) {
        disable(axis, VH_FAULT_DRIVE);
    } else if (axis->disobeyed_ms >= ENABLING_MS) {
        disable(axis, VH_FAULT_ENABLE);
    }
}

void axis_sense(axis_state *axis, uint32_t count, axis_contacts contacts)
{
    const float moved_mm = (float)(int32_t)(count - axis->last_count) / axis->geometry->counts_per_mm;

    axis->last_count = count;
    axis->enabled_ms = count_up(axis->enabled_ms, !axis->enabled);
    axis->empty_closed_ms = count_up(axis->empty_closed_ms, contacts.empty == AXIS_OPEN);
    axis->full_closed_ms = count_up(axis->full_closed_ms, contacts.full == AXIS_OPEN);
    if (contacts.empty == AXIS_OPEN && !axis->referenced) {
        axis->zero_count = count;
    }
    check_contacts(axis, contacts);
    check_following(axis, moved_mm);
    if (axis->referenced) {
        check_switches(axis);
    }
}

float axis_position_mm(const axis_state *axis)
{
    const int32_t counts = (int32_t)(axis->last_count - axis->zero_count);

    return axis->referenced ? (float)counts / axis->geometry->counts_per_mm : VH_NO_VALUE;
}

/* Slowly, since a cut wire looks the same and a reversed motor would meet the hard stop. */
static void creep_off_switch(axis_state *axis, float speed_mm_s, vh_fault if_it_stays_open)
{
    axis->speed_mm_s = speed_mm_s;
    axis->crept_mm += CREEP_MM_S * STEP_S;
    if (axis->crept_mm > SWITCH_TRAVEL_MM) {
        report(axis, if_it_stays_open);
    }
}

static void seek_empty_switch(axis_state *axis)
{
    axis->off_full = true;
    axis->crept_mm = 0.0f;
    axis->speed_mm_s = -SEEK_MM_S;
    axis->sought_mm += SEEK_MM_S * STEP_S;
    if (axis->sought_mm > axis->geometry->stroke_mm + 2.0f * SWITCH_TRAVEL_MM) {
        disable(axis, VH_FAULT_SWITCH_MISSED);
    }
}

bool axis_find_reference(axis_state *axis)
{
    if (!axis->enabled && axis->disobeyed_ms != 0u) {
        return false; /* It must first be seen to be off, or a short could be holding it on. */
    }
    if (!axis->homing) {
        axis->homing = axis->enabled = true;
        axis->found_empty = axis->off_full = false;
        axis->crept_mm = axis->sought_mm = 0.0f;
    }
    axis->speed_mm_s = 0.0f;
    if (axis->referenced || axis->enabled_ms < ENABLING_MS) {
        axis->homing = !axis->referenced;
    } else if (on_empty(axis) && on_full(axis)) {
        report(axis, VH_FAULT_BOTH_SWITCHES);
    } else if (on_empty(axis)) {
        axis->found_empty = true;
        axis->sought_mm = 0.0f;
        creep_off_switch(axis, CREEP_MM_S, VH_FAULT_EMPTY_SWITCH);
    } else if (axis->found_empty) {
        axis->referenced = true;
        axis->homing = false;
    } else if (!on_full(axis)) {
        seek_empty_switch(axis);
    } else if (axis->off_full) {
        report(axis, VH_FAULT_WRONG_END);
    } else {
        creep_off_switch(axis, -CREEP_MM_S, VH_FAULT_FULL_SWITCH);
    }
    return axis->referenced;
}

int32_t axis_take_steps(axis_state *axis)
{
    const axis_geometry *geometry = axis->geometry;
    const float most = (float)geometry->most_steps;
    float owed = axis->owed_steps + axis->speed_mm_s * STEP_S * geometry->steps_per_mm;
    int32_t steps;

    /* What does not fit is dropped, or the piston would run on after its setpoint is zero. */
    owed = owed > most ? most : owed < -most ? -most : owed;
    steps = (int32_t)owed;
    axis->owed_steps = owed - (float)steps;
    axis->error_mm += (float)steps / geometry->steps_per_mm;
    axis->lately_sent_mm += (float)steps / geometry->steps_per_mm;
    return steps;
}

void axis_stop(axis_state *axis)
{
    axis->speed_mm_s = axis->owed_steps = 0.0f;
    axis->homing = false;
    axis->fault = VH_FAULT_NONE;
}
